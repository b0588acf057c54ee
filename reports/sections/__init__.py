"""The sections of an asset's page. Each takes the asset's results and gives its blocks, or none."""
