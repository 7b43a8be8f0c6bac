"""`forecast` and `backtest` on a Dask cluster.

connection   the cluster, and the tasks that run a model on it
reading      workers parse the files, and exchange rows until each share of the ids is in one place
forecasts    each share is forecast where it lies
backtests    the workers find the windows and forecast them, and this process scores them
"""
