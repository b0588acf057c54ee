"""Which prices are used, after holds and corrections, and whether an asset's data is fit to rely on."""
