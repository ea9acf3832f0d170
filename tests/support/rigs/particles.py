"""The rig's meters are precise enough to collapse the blind proposals, which is tested apart."""

ARGUMENTS = {
    "particles": lambda meters: 2000,
    "on_collapse": lambda meters: "ignore",
}
