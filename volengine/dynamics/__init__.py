"""A model with its parameters set: its kernels, filtering, simulation, forecasts and stationarity."""
