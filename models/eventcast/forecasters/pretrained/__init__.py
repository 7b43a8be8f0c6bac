"""A model of the chronos-forecasting library, beside `auto` or in a trained blend. Only library.py needs the extra."""
