"""What the tasks of a run share: the values they pass on, their decorator, and their words for people."""
