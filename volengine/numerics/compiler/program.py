"""What a kernel computes: loops over the rows of the data, then some results."""

from dataclasses import dataclass, field

from volengine.numerics.compiler.graph import Node, Value, as_node

# With more, a copy of the data for each lane would cost the likelihood more than its arithmetic does.
MOST_COLUMNS_A_LANE = 12


@dataclass
class Loop:
    """One pass over the rows. After it, a state's symbol stands for its final value."""

    initial: dict[Node, Node] = field(default_factory=dict)
    updates: dict[Node, Node] = field(default_factory=dict)
    series: list[Node] = field(default_factory=list)  # written once per row
    delays: dict[Node, Node] = field(default_factory=dict)

    def carry(self, state: Node, initial: Value, update: Value, delay: Node | None = None) -> Node:
        """A state's update is its value in the next row or, with a delay, that many rows later.

        Until its first update arrives, a delayed state is `initial`, which may then depend on the row's data.
        It has no final value. The delay must be the same in every lane.
        """
        if delay is not None:
            self.delays[state] = delay
        self.initial[state], self.updates[state] = as_node(initial), as_node(update)
        return state


@dataclass
class Program:
    """The loops of a `rough` one run in single precision, and its lanes all read one series, as `shared` ones do."""

    inputs: list[Node]
    columns: list[Node]
    loops: list[Loop]
    results: list[Node]
    rough: bool = False
    shared: bool = False
    # Does without the shortcuts, in compiling and in running, that move a last bit.
    plain_rounding: bool = False
