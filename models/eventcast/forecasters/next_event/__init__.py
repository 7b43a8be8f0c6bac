"""`wgp-ln`, `fd-dir` and `fd-dir-pp`: the next event's type as a distribution on the simplex that changes with time.

From Biloš, Charpentier and Günnemann, "Uncertainty on Asynchronous Time Event Prediction". Equation numbers in this
folder are that paper's. In shapes, P counts the pseudo-points of a type and G the gaps at which curves are read.
"""
