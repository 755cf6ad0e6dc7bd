"""A reader's notes are shown beside the verdict. They say where a file may mean something else to its own tool."""


class Notes:
    """Each topic is noted once, at the first place that has it. A note is a sentence that starts in lower case."""

    def __init__(self) -> None:
        self.by_topic: dict[str, str] = {}

    def add(self, topic: str, sentence: str) -> None:
        """Note the sentence, unless its topic has one already."""
        self.by_topic.setdefault(topic, sentence)

    @property
    def sentences(self) -> tuple[str, ...]:
        """These are the notes, in the order in which they were made."""
        return tuple(self.by_topic.values())
