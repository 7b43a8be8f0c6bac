"""Forecasts of sums over ids. Their means add up, and their bands allow for ids that err together.

ids' forecasts ──► summaries ──► reconciled with the totals' own histories ──► joint paths ──► sums by group
"""
