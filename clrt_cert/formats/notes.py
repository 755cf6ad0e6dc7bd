"""What a reader has to say beside the verdict: where a file may mean something else to its own tool."""


class Notes:
    """Each topic is noted once, at the first place that has it. A note is a sentence that starts in lower case."""

    def __init__(self) -> None:
        self.by_topic: dict[str, str] = {}

    def add(self, topic: str, sentence: str) -> None:
        self.by_topic.setdefault(topic, sentence)

    @property
    def sentences(self) -> tuple[str, ...]:
        return tuple(self.by_topic.values())
