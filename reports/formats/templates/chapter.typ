#import "style.typ": *
#show: styled
#set page(paper: "a4", margin: margin, fill: none)
#show heading: it => block(above: 13pt, below: 7pt, sticky: true, width: 100%, stroke: (bottom: 0.6pt + accent),
  inset: (bottom: 4pt), text(size: 12pt, weight: "semibold", fill: accent, it.body))

#let tones = (good: rgb("#00694D"), warning: rgb("#9A5B00"), bad: rgb("#B2182B"), muted: muted)
#let toned(tone) = tones.at(tone, default: ink)
#let svg(source, ..size) = image(bytes(source), format: "svg", ..size)
#let label-line(it) = block(sticky: true, above: 10pt, below: 5pt, text(weight: "semibold")[#text(fill: accent, it.label)#h(0.6em)#it.title])
#let caption(body) = block(above: 4pt, below: 8pt, text(size: 7.2pt, fill: muted, body))

#let paragraph(it) = if it.tone in ("", "muted") {
  block(above: 9pt, below: 9pt, sticky: it.is_lead, text(size: if it.tone == "" { 1em } else { 8.5pt }, fill: toned(it.tone), it.text))
} else {
  block(width: 100%, inset: 5pt, above: 6pt, below: 6pt, fill: toned(it.tone).lighten(92%), stroke: (left: 2pt + toned(it.tone)), it.text)
}

#let points(it) = grid(
  columns: (84pt, 1fr), inset: (x, _) => (y: 3.5pt, right: if x == 0 { 8pt } else { 0pt }),
  stroke: (_, y) => if y > 0 { (top: hairline) },
  ..it.points.map(p => (text(weight: "semibold", fill: toned(p.tone), p.label), p.text).map(grid.cell.with(breakable: p.text.len() > 1500))).flatten(),
)

#let content-of(c) = {
  if type(c) == str { return c }
  if "sparkline" in c { return svg(c.sparkline, width: 100%) }
  let body = c.text
  if "tone" in c { body = text(fill: toned(c.tone), body) }
  if "strong" in c or c.at("tone", default: "") == "bad" { body = text(weight: "semibold", body) }
  if "swatch" in c { body = text(fill: rgb(c.swatch), size: 0.9em, "■\u{a0}") + body }
  if "mark" in c { body += super(typographic: false, size: 0.75em, c.mark) }
  if "below" in c { body += text(size: 0.86em, fill: if "fill" in c { ink } else { muted }, "\n" + c.below) }
  body
}

#let key-figures(it) = block(above: 8pt, below: 8pt, grid(
  columns: (1fr,) * it.figures.len(), column-gutter: 4pt, inset: 6pt, fill: rgb("#F2F5F8"),
  ..it.figures.map(((label, c)) => {
    let c = if type(c) == str { (text: c) } else { c }
    stack(spacing: 5pt, text(size: 7.5pt, fill: muted, label),
      text(size: 15pt, weight: "semibold", fill: toned(c.at("tone", default: "")), c.text),
      text(size: 7.2pt, fill: muted, c.at("below", default: "")))
  }),
))

#let data-table(it) = {
  let (is-heat, is-plain) = (it.style == "heat", it.style == "plain")
  let title(column) = {
    let body = text(weight: "semibold", column.title)
    if is-heat and column.kind == "tile" {
      rotate(-90deg, reflow: true, box(width: it.header_height * 1pt, align(left, body)))
    } else { body }
  }
  let cell(c) = if type(c) == dictionary and "fill" in c {
    table.cell(fill: rgb(c.fill), content-of(c))
  } else { content-of(c) }
  let sides = it.columns.map(column => (number: right, tile: center).at(column.kind, default: left))
  let padding = if it.style == "grid" { 0.36em } else { 0.27em }
  let body = {
    label-line(it)
    {
      set text(size: it.size * 1pt)
      set par(leading: 0.3em)
      set table.cell(breakable: false)
      table(
        columns: it.widths.map(width => width * 1pt),
        rows: (auto, ..it.heights.map(height => if height == none { auto } else { height * 1pt + 2 * padding })),
        align: if is-plain { sides } else { sides.map(side => side + horizon) },
        inset: (x: if is-heat { 0pt } else { 0.45em }, y: padding),
        stroke: if is-plain { (x: none, y: hairline) } else { 1pt + white },
        table.header(
          ..if is-plain { (table.hline(stroke: 0.7pt + ink),) },
          ..it.columns.zip(sides).map(((column, side)) => table.cell(align: side + bottom, title(column))),
          ..if is-plain { (table.hline(stroke: 0.4pt + ink),) },
        ),
        ..it.rows.map(row => row.map(cell)).flatten(),
        ..if is-plain { (table.hline(stroke: 0.7pt + ink),) },
      )
    }
    caption({
      it.caption
      for (note, letter) in it.footnotes [ #super(typographic: false, size: 0.8em, letter)#sym.space.nobreak.narrow#note]
    })
  }
  block(breakable: it.is_long, above: 10pt, body)
}

#let chart(it) = {
  let (axis, width, height) = (30pt, it.width * 1pt, it.height * 1pt)
  set text(size: 6.8pt, fill: muted)
  block(above: 0pt, below: 6pt, inset: (top: 1pt), text(size: 7.6pt, fill: ink, it.title))
  block(width: axis + width, height: height + if it.x_title == "" { 10pt } else { 20pt }, below: 4pt, {
    for (share, name) in it.y_ticks {
      place(dx: axis, dy: share * height, line(length: width, stroke: hairline))
      place(dx: -24pt, dy: share * height - 2.4pt, box(width: axis + 20pt, align(right, name)))
    }
    for (share, name) in it.x_ticks {
      place(dx: axis + share * width, dy: height, line(length: 2.5pt, angle: 90deg, stroke: 0.4pt + muted))
      place(dx: axis + share * width - 20pt, dy: height + 5pt, box(width: 40pt, align(center, name)))
    }
    for share in it.rules {
      place(dx: axis, dy: share * height, line(length: width, stroke: (paint: muted, thickness: 0.5pt, dash: "dashed")))
    }
    place(dx: axis, svg(it.marks, width: width, height: height))
    place(dx: axis, dy: height + 14pt, box(width: width, align(center, it.x_title)))
  })
  if it.legend.len() > 1 {
    let entries = it.legend.map(((key: key, name: name)) => box[#box(baseline: 1pt, svg(key, height: 6.5pt)) #text(fill: ink, name)#h(7pt)])
    pad(left: axis, entries.join(" "))
  }
}

#let charts(it) = block(breakable: it.charts.len() > it.across, above: 10pt, {
  label-line(it)
  grid(columns: (1fr,) * it.across, column-gutter: 12pt, row-gutter: 7pt, ..it.charts.map(each => grid.cell(breakable: false, chart(each))))
  caption(it.caption)
})

#let bars(it) = block(breakable: false, above: 10pt, {
  label-line(it)
  set text(size: 7.4pt)
  let drawn(some) = grid(
    columns: (70pt, 26pt, 1fr), column-gutter: 5pt, row-gutter: 2.5pt, align: (left + horizon, right + horizon, left),
    ..some.map(bar => (bar.label, bar.text, svg(bar.marks, width: 100%, height: 8pt, fit: "stretch"))).flatten(),
  )
  let halves = if it.bars.len() > 10 { it.bars.chunks(calc.ceil(it.bars.len() / 2)) } else { (it.bars,) }
  grid(columns: (1fr,) * halves.len(), column-gutter: 16pt, ..halves.map(drawn))
  caption(it.caption)
})

#let equation(it) = block(above: 8pt, below: 8pt, breakable: false, grid(
  columns: (76pt, 1fr), column-gutter: 8pt, align: left + horizon,
  text(weight: "semibold", it.label),
  { show math.equation: set align(left); math.equation(block: true, eval(it.math, mode: "math")) },
))

#let appendix(it) = block(above: 4pt, below: 4pt, text(size: 7.2pt, fill: muted, style: "italic")[In the HTML report: #it.title.])

#let setters = (
  Paragraph: paragraph, Points: points, KeyFigures: key-figures, ReportTable: data-table, Figure: charts,
  Bars: bars, Equation: equation, Appendix: appendix,
)

#let whole = {
  block(below: 7pt, text(size: 20pt, weight: "semibold", data.title))
  block(below: 8pt, text(size: 9.5pt, fill: muted, data.subtitle))
  data.notices.map(paragraph).join()
  for section in data.sections {
    heading(section.title)
    for it in section.blocks { setters.at(it.kind)(it) }
  }
}
#if data.least_scale == 1 { whole } else {
  context {
    let width = page.width - 2 * margin.x
    let height = measure(whole, width: width).height + 1pt
    let factor = calc.min(1, (page.height - margin.top - margin.bottom) / height)
    if factor < data.least_scale { whole } else {
      let sheet = block(width: width, height: height, breakable: false, whole)
      place(top + left, scale(factor * 100%, origin: top + center, sheet))
    }
  }
}

#context [#metadata((
  pages: counter(page).final().first(),
  starts: query(heading).map(found => found.location().page()),
)) <outline>]
