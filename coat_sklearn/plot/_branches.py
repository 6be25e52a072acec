"""The inner nodes and the edges of a tree, above its panels or to their left."""

from coat_sklearn._results.formatting import format_pvalue
from coat_sklearn._tree.rules import Condition, edge_conditions
from coat_sklearn._tree.tree import Tree
from coat_sklearn.plot._grid import Grid
from coat_sklearn.plot._sheet import PAGE_WIDTH, Sheet
from coat_sklearn.plot._text import INK, PAD, height_of, width_of, with_minus, wrap, wrap_list

_MOST_LEVELS = 30
_STUB = 6  # the bare line on each side of an edge's label
_LABEL_WIDTHS = 130, 110, 90, 75, 60, 45  # sideways, the first that fits the page is taken
_NODE_BOX = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": INK, "linewidth": 0.8}
_EDGE_BOX = {"boxstyle": "square,pad=0.15", "facecolor": "white", "edgecolor": "none"}


class Branches:
    """The boxes of the inner nodes and the labelled edges, which take `depth` points in all.

    Upright, a node lies midway between its children, on the level of its depth. Sideways, it lies
    in the gap between its two subtrees, where nothing else is, so that its box can reach to the
    right and an edge need be no longer than its label.
    """

    def __init__(self, tree: Tree, grid: Grid) -> None:
        self.tree, self.grid = tree, grid
        self.nodes = {
            i: wrap(
                f"{tree.features[node.split.feature].name}\n{format_pvalue(node.pvalue_adjusted)}",
                grid.text_width if grid.stacked else 0.85 * grid.text_width,
            )
            for i, node in enumerate(tree.nodes)
            if node.split is not None
        }
        texts = {i: _edge_text(condition) for i, condition in edge_conditions(tree).items()}
        if grid.stacked:
            self._place_sideways(texts)
        else:
            self._place_upright(texts)

    @property
    def least_pitch(self) -> float:
        """The height of a row in which, sideways, a label passes the boxes next to it."""
        box = height_of(*self.nodes.values()) + 3 * PAD
        # An inner node lies a whole row from its parent, a leaf only half a row.
        rows = {i: 2 if i in self.nodes else 1 for i in self.edges}
        return max((box + height_of(text)) / rows[i] for i, text in self.edges.items())

    def draw(self, sheet: Sheet) -> None:
        """Draw the tree up to the titles of the panels."""
        places = self._place_nodes()
        for i, text in self.nodes.items():
            align = "left" if self.grid.stacked else "center"
            sheet.write(*self._turn(*places[i]), text, ha=align, bbox=_NODE_BOX, gid="node")
        for i, text in self.edges.items():
            parent = self.tree.nodes[i].parent
            across, bend = places[i][0], places[parent][1]
            sheet.connect([self._turn(*p) for p in (places[parent], (across, bend), places[i])])
            sheet.write(*self._turn(across, self.lanes[i]), text, bbox=_EDGE_BOX, gid="edge")

    def _turn(self, across: float, down: float) -> tuple[float, float]:
        """Swap the directions if the tree lies on its side."""
        return (down, across) if self.grid.stacked else (across, down)

    def _place_upright(self, texts: dict[int, str]) -> None:
        """Give each node its level, and each edge the lane of its label."""
        self.edges = {i: wrap_list(text, self.grid.text_width) for i, text in texts.items()}
        self.levels: dict[int, float] = {}
        self.lanes: dict[int, float] = {}
        self.depth = 0.0
        for depth in range(max(node.depth for node in self.tree.nodes)):
            nodes = [i for i in self.nodes if self.tree.nodes[i].depth == depth]
            edges = [i for i in self.edges if self.tree.nodes[i].depth == depth + 1]
            box = height_of(*(self.nodes[i] for i in nodes)) + 2 * PAD
            lane = height_of(*(self.edges[i] for i in edges)) + 2 * _STUB
            self.levels |= dict.fromkeys(nodes, self.depth + box / 2)
            self.lanes |= dict.fromkeys(edges, self.depth + box + lane / 2)
            self.depth += box + lane

    def _place_sideways(self, texts: dict[int, str]) -> None:
        """Wrap the labels ever more narrowly, but keep levels whole, until the page holds all."""
        for width in _LABEL_WIDTHS:
            self.edges, self.levels, self.lanes = {}, {0: PAD}, {}
            for i, text in sorted(texts.items()):
                item = min(width_of(*(f"{part}," for part in text.split(", "))), _LABEL_WIDTHS[1])
                self.edges[i] = wrap_list(text, max(width, item))
                start, length = self.levels[self.tree.nodes[i].parent], width_of(self.edges[i])
                self.lanes[i] = start + _STUB + length / 2
                self.levels[i] = start + length + 2 * _STUB + PAD / 2
            boxes = [self.levels[i] + width_of(text) + 2 * PAD for i, text in self.nodes.items()]
            self.depth = max(*self.levels.values(), *boxes)
            if self.depth + self.grid.size[0] <= PAGE_WIDTH:
                break

    def _place_nodes(self) -> dict[int, tuple[float, float]]:
        places, spans = {}, {}
        for panel, leaf in enumerate(self.tree.leaves):
            across, down = self._turn(*self.grid.title_centre(panel))
            places[leaf], spans[leaf] = (across, self.depth + down), (across, across)
        for i, (left, right) in sorted(self.tree.children().items(), reverse=True):
            spans[i] = spans[left][0], spans[right][1]
            between = places[left][0], places[right][0]
            if self.grid.stacked:
                between = spans[left][1], spans[right][0]
            places[i] = sum(between) / 2, self.levels[i]
        return places


def _edge_text(condition: Condition) -> str:
    """Write a condition without the variable, which the node above it names."""
    levels, nameless = condition.levels, condition.feature._replace(name="")
    text = condition._replace(feature=nameless, levels=levels[:_MOST_LEVELS]).text().strip()
    if len(levels) > 1:
        listed, _, missing = text.removeprefix("in {").rpartition("}")
        more = f" and {len(levels) - _MOST_LEVELS} more" if len(levels) > _MOST_LEVELS else ""
        return listed + more + missing
    if levels:
        return text.removeprefix("= ")
    text = text.replace("<=", "\N{LESS-THAN OR EQUAL TO}", 1)
    return with_minus(text) if nameless.kind == "numeric" else text
