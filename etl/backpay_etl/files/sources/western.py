"""Judges whether bytes are Western European text in cp1252.

Nearly all bytes decode as cp1252, so decoding proves nothing. Text in another code page shows itself by words that no
Western language has: Polish `Wrocław` becomes `Wroc³aw`, and `Gdańsk` becomes `Gdañsk`.
"""

import re

_BLOCK = 1 << 22
_WORDS_ONLY = bytes(byte if byte > 127 or chr(byte).isalpha() else ord(" ") for byte in range(256))

# The accented letters that one word may combine.
_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ",  # French
    "äöüßéèëïáó",  # German and Dutch
    "áéíñóúüàèòïçìù",  # Spanish, Catalan and Italian
    "áâãàçéêíóôõúü",  # Portuguese
    "æøåäöéüóòôè",  # Danish, Norwegian and Swedish
    "áðéíóúýþæöø",  # Icelandic and Faroese
    "äöåõüšž",  # Finnish and Estonian
)
_LETTER = "[a-zà-öø-ÿßœšž]"
# These stand for letters in other code pages, and seldom touch a letter in their own right.
_SIGNS = "[³¹£¥¿¡¯±¼½¾×÷¦¤¬¶¸¨¢ƒ†‡ˆ˜]"  # noqa: RUF001
_SIGN_IN_ITS_OWN_RIGHT = re.compile(r"^[cdk]?m³$|^[£¥](k|m|bn|pa)$|^(GB|JP)[£¥]$|^[¿¡](?=[A-ZÁÉÍÓÚ])")
_FOREIGN = re.compile(
    "|".join(
        (
            "\ufffd",
            f"{_LETTER}{_SIGNS}|{_SIGNS}{_LETTER}",
            f"{_LETTER}[‚„“”‰‹›«»©®°ºª²§µ•™€]+{_LETTER}{{2}}|^[ºª]{_LETTER}{{2}}",  # noqa: RUF001
            "[âã][^\0-\x7fà-ÿ\xa0’”»®™]",  # UTF-8 among other text  # noqa: RUF001
            "[à-ÿ]{4}|^[à-ÿ]{3}$|^[\x80-\uffff]{4,}$",
            "ñ(?![aeiouáéíóú])|œ(?![uil])|[^\0-\x7f]ÿ|[iœ]æ$",
            "[crs]zê(?!-|$|z)|iê(?!n)|ê[bdkg]|^ê(?!t|x|n)|aê",  # Polish ę
            f"[ìù]{_LETTER}|[eo]ò$|^è[aeiou]|[aeiouáí]è[aeiouk]|[aeiou]ø[aeiouí]|ø[áí]",  # Czech
            "yõ|õ$|ã(?![oeis]|$)",  # Hungarian and Romanian
            "^ð|[a-z]þ(?![óráæ])|ý[^aeiou]+ý|oðl|^[a-z]{3,}ý",  # Turkish
            "[^aeiouéï\\W]ë|â[jkz]|î[bdgjz]|û[bdgjkz]",  # Baltic
            "[^aeiou\\W]š[^aeiouäõ]",  # the Macintosh's ö
        )
    )
)
_CAPITAL_INSIDE = re.compile("[a-zà-öø-ÿ][À-ÖØ-ÞŒŠŽŸ](?![a-z]{2})|[A-Za-z][ŠŽŸ][a-z]|[a-z][ŠŽŸ]")


def foreign_word(content: bytes) -> bytes | None:
    """The first word of some bytes that makes cp1252 implausible, if there is one."""
    seen: set[bytes] = set()
    start = 0
    while start < len(content):
        stop = content.find(b"\n", start + _BLOCK) + 1 or len(content)
        for word in dict.fromkeys(content[start:stop].translate(_WORDS_ONLY).split()):
            if not word.isascii() and word not in seen:
                if _is_foreign(word.decode("cp1252", "replace")):
                    return word
                seen.add(word)
        start = stop
    return None


def _is_foreign(text: str) -> bool:
    for word in re.split("[\xa0–—…·]", text):  # noqa: RUF001
        letters = _SIGN_IN_ITS_OWN_RIGHT.sub("", word).lower()
        accented = {letter for letter in re.findall(_LETTER, letters) if not letter.isascii()}
        if _FOREIGN.search(letters) or _CAPITAL_INSIDE.search(word):
            return True
        if not any(accented <= set(alphabet) for alphabet in _ALPHABETS):
            return True
    return False
