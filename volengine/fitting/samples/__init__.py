"""What a user passes, read and checked: returns, their dates, the series beside them, and windows of them."""
