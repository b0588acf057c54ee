"""Finding the highest maximum of a likelihood: starts, climbs, the search, and conditions on the estimates."""
