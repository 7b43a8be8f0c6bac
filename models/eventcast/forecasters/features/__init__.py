"""Features, computed from plain windows inside the exported graphs, so that changing one changes no stored model.

To add an input, write an `Input` (blocks.py) in a file of its own and add it to `INPUTS` in inputs.py. Every network
sizes itself from the blocks that it is given, and none reads a feature by its position.

    calendar.py, covariates.py, holidays.py, events.py    the inputs
    responses.py                                          the learned effects of events and covariates
    own_slopes.py                                         how each id's differ from those
    effect_errors.py                                      how far off both may be
    scaling.py, past.py                                   the past of the series, scaled
    series.py, last_year.py, effects.py                   its features, and its baseline forecasts
    extractor.py                                          all of them together
"""
