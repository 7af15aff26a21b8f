"""A month's cost and charge for each account, to bill from."""
