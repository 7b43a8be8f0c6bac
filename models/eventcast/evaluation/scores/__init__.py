"""The scores. docs/backtests.md defines each one."""
