"""A seeded generator that writes a known portfolio in the shapes that custodians use."""

import csv
import io
import random
from dataclasses import dataclass

import pandas as pd
from stdnum import isin

FIELDS = "isin ticker name quantity price cost_price cost gain value weight currency rate".split()
#: The names of the FIELDS, then the words for a total, for cash, and for three classes of asset.
#: The readers know no word of the last three languages' headers.
LANGUAGES = {
    "en": "ISIN|Symbol|Description|Quantity|Price|Unit cost|Cost basis|Unrealised gain|Market value"
    "|% of assets|Currency|FX rate|Total|Cash|Equities|Bonds|Funds",
    "de": "ISIN|Symbol|Bezeichnung|Stück|Kurs|Einstandskurs|Einstandswert|Gewinn/Verlust|Kurswert"
    "|Anteil in %|Währung|Devisenkurs|Summe|Liquidität|Aktien|Anleihen|Fonds",
    "fr": "Code ISIN|Symbole|Libellé|Quantité|Cours|PRU|Prix de revient|+/- value|Valorisation"
    "|Poids|Devise|Change|Total|Espèces|Actions|Obligations|OPC",
    "sv": "ISIN|Ticker|Namn|Antal|Kurs|GAV|Anskaffningsvärde|Resultat|Marknadsvärde|Andel|Valuta"
    "|Valutakurs|Summa|Likvida medel|Aktier|Räntor|Fonder",
    "hu": "Azonosító|Jel|Megnevezés|Darab|Árfolyam|Vételár|Bekerülés|Eredmény|Piaci érték|Arány"
    "|Deviza|Átváltás|Összesen|Készpénz|Részvények|Kötvények|Alapok",
    "tr": "Kod|Kisaltma|Kiymet|Adet|Fiyat|Birim maliyet|Maliyet|Kar/Zarar|Tutar|Oran|Döviz|Kur"
    "|Toplam|Nakit|Hisseler|Tahviller|Fonlar",
    "cs": "Kód|Zkratka|Název|Kusy|Cena|Pořizovací cena|Pořízení|Zisk|Tržní hodnota|Podíl|Měna"
    "|Přepočet|Celkem|Hotovost|Akcie|Dluhopisy|Fondy",
}
FORMATS = ("csv", "csv", "csv", "semicolons", "semicolons", "tabs", "xlsx", "xls", "ods")
WORDS = "Alder Birch Cedar Dogwood Elm Fir Gum Hazel Ivy Juniper Kauri Larch Maple Nut Oak".split()
RATES = {"EUR": 1.0, "USD": 0.9173, "SEK": 0.08871, "CHF": 1.0512}


@dataclass
class Statement:
    """The file, what it is called in a failure, and each position's possible labels and weight."""

    file: io.BytesIO
    about: str
    positions: list[tuple[set[str], float]]
    #: The largest error in a weight that the file's rounding explains.
    error: float


class Percent(float):
    pass


def positions_of(draw, count, is_foreign):
    rows = []
    for number in range(count):
        stem = f"{draw.choice(['DE', 'FR', 'US', 'NL'])}{draw.randrange(10**8, 10**9)}"
        currency = draw.choice(list(RATES)) if is_foreign and number else "EUR"
        quantity = draw.choice([draw.randrange(5, 900), 50 * draw.randrange(1, 30)])
        price = round(draw.uniform(8, 400) / RATES[currency], 2)
        cost_price = round(price * draw.uniform(0.6, 1.3), 2)
        value = round(quantity * price * RATES[currency], 2)
        cost = round(quantity * cost_price * RATES[currency], 2)
        word = WORDS[number % len(WORDS)]
        rows.append(
            {
                "isin": stem + isin.calc_check_digit(stem),
                "ticker": f"{word[:2].upper()}{chr(65 + number // len(WORDS))}",
                "name": f"{word} {draw.choice(['Mills', 'Power', 'Foods'])} {number} AG",
                "quantity": quantity,
                "price": price,
                "cost_price": cost_price,
                "cost": cost,
                "gain": round(value - cost, 2),
                "value": value,
                "currency": currency,
                "rate": RATES[currency],
                "class": draw.randrange(3) if number else 0,
            }
        )
    return rows


def columns_of(draw, is_foreign):
    columns = draw.choice([["isin", "name"], ["ticker", "name"], ["name", "ticker", "isin"]])
    columns = ["name"] if draw.random() < 0.1 else list(columns)
    if has_prices := is_foreign or draw.random() < 0.7:
        columns += ["quantity", "price", *(["currency"] if is_foreign else [])]
    if is_foreign and draw.random() < 0.5:
        columns.append("rate")
    if draw.random() < 0.4:
        columns += ["cost", "gain", *(["cost_price"] if has_prices else [])]
    return columns + draw.choice([["value"], ["value", "weight"], ["weight", "value"]])


def summed(rows, label, where):
    sums = {key: sum(row.get(key, 0) for row in rows) for key in ("cost", "gain", "value", "share")}
    return {where: label, **{key: round(x, 2) if key != "share" else x for key, x in sums.items()}}


def body_of(draw, rows, words, where):
    """The rows in the order of the statement, with its headings, subtotals and total."""
    total, cash, *classes = words
    style = draw.choice(["flat", "flat", "headings", "below", "above", "nested"])
    body = []
    for number, title in enumerate([*classes, cash]):
        members = [row for row in rows if row["class"] == number]
        if not members or (number == 3 and style != "above"):
            body += members
            continue
        heading = [{where: title}] if style in ("headings", "below", "nested") else []
        inner = members
        if style == "nested" and len(members) > 2:
            inner = [*members[:2], summed(members[:2], f"{total} Nord", where)]
            inner += [*members[2:], summed(members[2:], f"{total} Süd", where)]
        above = [summed(members, title, where)] if style == "above" and number < 3 else []
        label = draw.choice([f"{total} {title}", f"{title} {total.lower()}"])
        below = [summed(members, label, where)] if style in ("below", "nested") else []
        body += heading + above + inner + below
    place = draw.choice(["end", "end", "end", "start", "none"])
    last = summed(rows, draw.choice([total, total, ""]) if place == "end" else total, where)
    return {"end": [*body, last], "start": [last, *body], "none": body}[place], style, place


def statement(seed):
    draw = random.Random(seed)
    language = draw.choice(list(LANGUAGES))
    words = LANGUAGES[language].split("|")
    header, words = dict(zip(FIELDS, words, strict=False)), words[len(FIELDS) :]
    is_foreign = draw.random() < 0.25
    rows = positions_of(draw, draw.choice([3, 4, 6, 9, 14, 40]), is_foreign)
    if draw.random() < 0.6:
        amount = round(draw.uniform(500, 20_000), 2)
        rows.append({"name": words[1], "value": amount, "currency": "EUR", "class": 3})
    wealth = sum(row["value"] for row in rows)
    for row in rows:
        row["share"] = row["value"] / wealth
    columns = columns_of(draw, is_foreign)
    extras = {"Depot-Id": lambda: "0045-778", "Nr.": lambda: draw.randrange(10**6, 10**8)}
    extras |= {"NAV": lambda: round(wealth, 2), "Beta": lambda: round(draw.uniform(0.4, 1.8), 2)}
    for name in draw.sample(list(extras), draw.randrange(3)):
        columns.insert(draw.randrange(1, len(columns) + 1), name)
        for row in rows:
            row[name] = extras[name]()
    body, style, place = body_of(draw, rows, words, draw.choice([columns[0], "name"]))
    decimals, has_sign = draw.choice([2, 2, 4]), draw.random() < 0.5
    if draw.random() < 0.1 and "weight" in columns and not is_foreign:
        columns = [each for each in columns if each not in ("value", "cost", "gain")]
    for row in (each for each in body if "share" in each):
        row["weight"] = (Percent if has_sign else float)(round(100 * row["share"], decimals))
    lines = [[header.get(name, name) for name in columns]]
    lines += [[row.get(name, "") for name in columns] for row in body]
    lines = around(draw, lines, rows, header, words)
    form = draw.choice(FORMATS)
    labels = [{"(cash)"} if row["class"] == 3 else {row[x] for x in FIELDS[:3]} for row in rows]
    return Statement(
        saved(lines, form),
        f"{language} {form} {style} total:{place} {columns}",
        [(each, row["share"]) for each, row in zip(labels, rows, strict=True)],
        1e-9 if "value" in columns else 0.51 * 10 ** -(decimals + 2),
    )


def around(draw, lines, rows, header, words):
    """The table with a title, notes and a second table, each now and then."""
    facts = [["Example Bank"], ["Client", "A. Sample"], ["Custody no.", 4711], ["Ref. ccy", "EUR"]]
    title = facts[: draw.randrange(5)] + [[]] * draw.randrange(2)
    notes = [[], ["Prices are those of the last close, and may differ."], ["Page 1 of 1"]]
    second = []
    if (kind := draw.randrange(8)) == 0:  # the split by class
        second = [[], ["Class", header["value"]]]
        for number, name in enumerate([*words[2:], words[1]]):
            second.append(
                [name, summed([x for x in rows if x["class"] == number], "", "")["value"]]
            )
    elif kind == 1:  # exchange rates
        second = [[], [header["currency"], header["rate"]], *map(list, RATES.items())]
    elif kind == 2:  # trades
        second = [[], ["Trades"], ["Trade date", "Type", "ISIN", "Quantity", "Amount"]]
        for day, row in enumerate(rows[:3], 13):
            second.append([f"2024-01-{day}", draw.choice(["Buy", "Sell"]), row["isin"], 5, 612.5])
    return title + lines + second + notes[: draw.randrange(4)]


def saved(lines, form):
    file = io.BytesIO()
    if form in ("xlsx", "xls", "ods"):
        cells = [[f"{x}%" if isinstance(x, Percent) else x for x in line] for line in lines]
        _save_workbook(cells, form, file)
    else:
        text = io.StringIO()
        writer = csv.writer(text, delimiter={"csv": ",", "semicolons": ";", "tabs": "\t"}[form])
        writer.writerows([_as_text(cell, form) for cell in line] for line in lines)
        file.write(text.getvalue().encode())
    file.seek(0)
    file.name = "statement"
    return file


def _as_text(cell, form):
    if not isinstance(cell, float):
        return cell
    text = f"{cell:,}" if form != "tabs" else str(cell)
    text += "0" * (len(text.partition(".")[2]) in (1, 3)) + "%" * isinstance(cell, Percent)
    return text.translate(str.maketrans(",.", ".,")) if form == "semicolons" else text


def _save_workbook(lines, form, file):
    if form != "xls":
        engine = "openpyxl" if form == "xlsx" else "odf"
        width = max(map(len, lines))
        lines = [[*line, *[None] * (width - len(line))] for line in lines]
        pd.DataFrame(lines, dtype=object).to_excel(file, header=False, index=False, engine=engine)
        return
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("Holdings")
    for row, line in enumerate(lines):
        for column, cell in enumerate(line):
            if cell != "":
                sheet.write(row, column, cell)
    book.save(file)


def is_right(holdings, made):
    found = list(holdings["weight"].items()) if "weight" in holdings else []
    return len(found) == len(made.positions) and all(
        any(label in labels and abs(weight - share) <= made.error + 1e-7 for label, weight in found)
        for labels, share in made.positions
    )
