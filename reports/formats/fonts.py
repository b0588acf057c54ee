"""The fonts come from wheels, so that a report looks the same on a machine that has none."""

import io
from functools import cache
from pathlib import Path

import font_source_sans_pro
import noto_cjk_sans_jp_regular
import typst
from fontTools.ttLib import TTFont

_SANS_FOLDER = Path(font_source_sans_pro.font_directory)
# Despite its name, it covers Chinese and Korean too.
_CJK = Path(str(noto_cjk_sans_jp_regular.FONT_PATH))
FOLDERS = [str(_SANS_FOLDER), str(_CJK.parent)]
_ASCII = bytes(range(128))
_FIRST_CJK_CHARACTER = "\u2e80"


@cache
def typst_fonts() -> typst.Fonts:
    """The system's fonts are the last resort, for names in other scripts."""
    return typst.Fonts(font_paths=FOLDERS)


def web_fonts() -> dict[str, bytes]:
    weights = ("Regular", "Semibold")
    return {
        f"static/{name}.ttf": (_SANS_FOLDER / f"SourceSansPro-{name}.ttf").read_bytes() for name in weights
    }


def cjk_characters(text: str) -> str:
    others = set(text.encode().translate(None, _ASCII).decode())  # a page is a megabyte, nearly all ASCII
    return "".join(sorted(character for character in others if character >= _FIRST_CJK_CHARACTER))


def cjk_web_font(characters: str) -> bytes:
    """Only these characters, since the whole font is 16 MB."""
    from fontTools import subset

    options = subset.Options(layout_features=[], name_IDs=["*"])
    subsetter, content = subset.Subsetter(options), io.BytesIO()
    subsetter.populate(text=characters)
    with subset.load_font(str(_CJK), options) as font:
        subsetter.subset(font)
        subset.save_font(font, content, options)
    return content.getvalue()


@cache
def character_widths() -> dict[str, float]:
    """In ems, of the semibold weight, which is the wider."""
    font = TTFont(_SANS_FOLDER / "SourceSansPro-Semibold.ttf")
    em = font["head"].unitsPerEm
    return {chr(code): font["hmtx"][glyph][0] / em for code, glyph in font.getBestCmap().items()} | {"⁻": 0.4}
