"""The compiler, the optimiser, quadrature and regression. Nothing here knows of finance."""
