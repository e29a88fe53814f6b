"""A clock, a disk and a network that one seed controls."""

from collections import defaultdict, deque


class Crash(BaseException):
    """The running process dies here."""


class FakeClock:
    def __init__(self):
        self.now = 1000.0
        # How far the system clock has been set.
        self.step_us = 0

    def seconds(self):
        return self.now

    cpu_seconds = seconds

    def timestamp(self):
        return self.uptime_us() + self.step_us

    def uptime_us(self):
        return int(self.now * 1e6)


class Stored:
    def __init__(self):
        self.data = bytearray()
        self.synced = 0


class FakeFile:
    def __init__(self, disk, stored):
        self.disk = disk
        self.stored = stored

    def append(self, data):
        cut = self.disk.dice.randint(0, len(data))
        self.stored.data += data[:cut]
        self.disk.step()
        self.stored.data += data[cut:]
        self.disk.step()

    def sync(self):
        self.disk.step()
        self.stored.synced = len(self.stored.data)
        self.disk.step()

    def truncate(self, size):
        self.disk.step()
        del self.stored.data[size:]
        self.stored.synced = min(self.stored.synced, size)

    def close(self):
        pass


class FakeDisk:
    """Calls `step` around every change, which may raise Crash."""

    def __init__(self, dice, step):
        self.dice = dice
        self.step = step
        self.files = {}

    def lose_power(self):
        """What was not synced is kept, cut short, or left with a hole."""
        for stored in self.files.values():
            size = len(stored.data)
            if stored.synced < size:
                start, end = sorted(self.dice.randint(stored.synced, size) for _ in range(2))
                match self.dice.choice(("all", "some", "hole", "none")):
                    case "all":
                        del stored.data[stored.synced :]
                    case "some":
                        del stored.data[start:]
                    case "hole":
                        stored.data[start:end] = bytes(end - start)
            stored.synced = len(stored.data)

    def names(self, folder):
        return sorted(name for name in self.files if name.startswith(f"{folder}/"))

    def size(self, name):
        return len(self._stored(name).data)

    def read(self, name, offset, size):
        return bytes(self._stored(name).data[offset : offset + size])

    def open(self, name):
        self.step()
        return FakeFile(self, self.files.setdefault(name, Stored()))

    def rename(self, name, new_name):
        self.step()
        self.files[new_name] = self._stored(name)
        del self.files[name]
        self.step()

    def remove(self, name):
        self.step()
        self.files.pop(name, None)

    def path(self, name):
        return name

    def _stored(self, name):
        if name not in self.files:
            raise FileNotFoundError(name)
        return self.files[name]


class FakeNetwork:
    """Keeps each pair's packets in order, and drops or repeats some."""

    def __init__(self, dice):
        self.dice = dice
        self.fault_rate = 0.0
        self.queues = defaultdict(deque)

    def transport(self, sender):
        def send(receiver, data):
            copies = self.dice.choice((0, 2)) if self.dice.random() < self.fault_rate else 1
            self.queues[sender, receiver].extend([data] * copies)

        return send

    def cut(self, name):
        """A process died. Some of what it sent still arrives, and its successor gets some of what it was sent."""
        for (sender, receiver), queue in self.queues.items():
            if name in (sender, receiver):
                for _ in range(self.dice.randint(0, len(queue))):
                    queue.pop() if sender == name else queue.popleft()
