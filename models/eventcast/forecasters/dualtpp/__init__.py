"""DualTPP, of "Long Horizon Forecasting With Temporal Point Processes". Equations are numbered as there."""
