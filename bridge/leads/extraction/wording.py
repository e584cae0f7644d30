"""Reads a key or a question as a series of concepts."""

import re
import unicodedata

from bridge.leads.extraction.vocabulary import PHRASES, STEMS, Concept

_MARKUP = re.compile(r"\{\{[^{}]*\}\}|<[^<>]*>|\(e?s?\)|_[0-9a-f]{4}$")
# In a French question it means "how".
_FRENCH_COMMENT = re.compile(r"comment[ _](?=.{0,40}(vous|nous|-tu|-je|-on))", re.IGNORECASE)
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_ACCENT = re.compile("[\u0300-\u036f]")
_WORD = re.compile(r"[^\W\d_]+")

_LONGEST_PHRASE = max(map(len, PHRASES))
_KNOWN_WORDS = frozenset(word for phrase in PHRASES for word in phrase)
_SHORTEST_PART = 3
_LONGEST_COMPOUND = 32
# After one of these, a closing "first" or "last" is a name, as in `applicant_first`.
_PERSON = re.compile(
    "applicant|patient|customer|client|contact|lead|user|person|parent|guardian|billing|your"
)


def fold(text: str) -> str:
    """Without case or accents."""
    if text.isascii():
        return text.lower()
    return _ACCENT.sub("", unicodedata.normalize("NFKD", text)).casefold()


def words_of(text: str) -> list[str]:
    return _WORD.findall(fold(_CAMEL_HUMP.sub(" ", _MARKUP.sub("", text))))


def concepts_of(text: str) -> list[Concept]:
    text = _FRENCH_COMMENT.sub("", text)
    words = [part for word in words_of(text) for part in _parts_of(word) or [word]]
    if len(words) > 1 and words[-1] in ("first", "last") and _PERSON.fullmatch(words[-2]):
        words.append("name")
    concepts, start = [], 0
    while start < len(words):
        for end in range(min(start + _LONGEST_PHRASE, len(words)), start, -1):
            if concept := PHRASES.get(tuple(words[start:end])):
                break
        concepts.append(concept or _by_stem(words[start]))
        start = end
    return concepts


def _parts_of(word: str) -> list[str] | None:
    """The known words that were run together to make this one."""
    if word in _KNOWN_WORDS:
        return [word]
    if len(word) > _LONGEST_COMPOUND:
        return None
    for cut in range(len(word) - _SHORTEST_PART, _SHORTEST_PART - 1, -1):
        if word[:cut] in _KNOWN_WORDS and (rest := _parts_of(word[cut:])):
            return [word[:cut], *rest]
    return None


def _by_stem(word: str) -> Concept:
    return next((concept for concept, stem in STEMS.items() if stem.search(word)), Concept.UNKNOWN)
