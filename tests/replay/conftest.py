import pytest


@pytest.fixture
def replay(tmp_path, command_line):
    """Saves text or bytes under a name, and replays it."""

    def run(content, *flags, name="orders.csv"):
        if content is not None:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return command_line("replay", name, *flags)

    return run
