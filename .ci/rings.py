"""Refuse any ring of imports, also within a layer and under TYPE_CHECKING."""

import sys
from graphlib import CycleError, TopologicalSorter

import grimp

graph = grimp.build_graph("coat_sklearn", cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
try:
    TopologicalSorter(imports).prepare()
except CycleError as error:
    sys.exit(f"A ring of imports: {' <- '.join(error.args[1])}")
print(f"No ring among {len(imports)} modules")
