import graphlib

import grimp

PACKAGES = ("eventcast", "eventcast_training", "eventcast_service", "eventcast_cli")


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions count too. A failure names the circle."""
    graph = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("eventcast.errors") < order.index("eventcast_cli.main")
