// All text comes from the data file as strings, so none of it is read as markup.
#let report = json("report.json")
#let grey = rgb("#555555")
#set document(title: report.title, date: none)
#set page(paper: "a4", margin: (x: 18mm, y: 17mm), numbering: "1")
#set text(font: "DejaVu Sans", size: 8.5pt, lang: "en", hyphenate: false)
#set par(leading: 0.6em, spacing: 0.95em)
#show heading: set text(size: 11pt)
#show heading: set block(above: 1.6em, below: 0.8em, sticky: true)
#show raw: set text(font: "DejaVu Sans Mono", size: 7.5pt)

#let facts(lines) = grid(
  columns: (auto, 1fr), column-gutter: 1em, row-gutter: 0.8em,
  ..lines.map(((name, value)) => (text(fill: grey, name), value)).flatten(),
)
#let code(body) = block(fill: rgb("#f4f4f4"), inset: 6pt, width: 100%, raw(body))
#let picture(chart) = layout(room => block(breakable: false, width: calc.min(room.width, chart.width * 0.78in), {
  image(chart.file, alt: chart.description, width: 100%)
  if chart.note != "" { block(above: 0.5em, text(size: 7pt, fill: grey, chart.note)) }
}))

// A long name takes several lines. It breaks at its punctuation, or else after every 20 letters.
#let cell(name, size) = if name.clusters().len() <= 30 { box(name) } else {
  box(width: 17 * size, name.replace(regex("[_:.\\[]|[^\\s_:.\\[]{20}"), it => it.text + sym.zws))
}
#let plain-table(item, size, first, last) = {
  let columns = (0, ..range(first, last))
  let cells(row) = columns.map(j => cell(row.at(j), size))
  set text(size: size)
  table(
    fill: (_, y) => if y > 0 and item.marked.at(y - 1) { rgb("#fdeee3") },
    columns: columns.len(), stroke: none, inset: (x: 0.55em, y: 0.4em),
    align: columns.map(j => if item.right.at(j) { right } else { left }),
    table.header(table.hline(stroke: 0.7pt), ..cells(item.rows.first()).map(strong), table.hline(stroke: 0.4pt)),
    ..item.rows.slice(1).map(cells).flatten(),
    table.hline(stroke: 0.7pt),
  )
}
// A table that is too wide is set smaller, and then in slices of columns.
#let fitted-table(item, first, last, room) = {
  let size = calc.min(8pt, 7.9pt * (room / measure(plain-table(item, 8pt, first, last)).width))
  if size < 6pt and last - first > 1 {
    let middle = calc.quo(first + last, 2)
    fitted-table(item, first, middle, room)
    fitted-table(item, middle, last, room)
  } else {
    block(breakable: item.rows.len() > 20, plain-table(item, calc.max(size, 6pt), first, last))
  }
}

#let card(item) = block(
  breakable: false, width: 100%, inset: (left: 9pt, y: 3pt), above: 1.3em, below: 1.3em,
  stroke: (left: 2.5pt + rgb(if item.small { "#8c8c8c" } else { "#d55e00" })),
  grid(
    columns: if item.chart == none { 1fr } else { (1fr, 72mm) }, column-gutter: 4mm,
    {
      block(strong(text(size: 9.5pt, item.title)))
      facts(item.lines)
      if item.code != none { code(item.code) }
    },
    ..if item.chart != none { (picture(item.chart),) },
  ),
)

#let charts(item) = {
  block(sticky: item.legend != none, grid(columns: (1fr,) * item.columns, gutter: 3mm, ..item.panels.map(picture)))
  if item.legend != none { block(width: 100%, align(center, picture(item.legend))) }
}

#block(text(size: 15pt, weight: "bold", report.title))
#text(fill: grey, raw(report.subtitle))
#for (name, blocks) in report.sections {
  heading(name)
  for (j, item) in blocks.enumerate() {
    let introduces = j + 1 < blocks.len() and blocks.at(j + 1).kind == "table"
    if item.kind == "text" { block(sticky: introduces, item.text) }
    if item.kind == "lead" { par(strong(item.text)) }
    if item.kind == "facts" { facts(item.lines) }
    if item.kind == "table" { context fitted-table(item, 1, item.right.len(), page.width - 36mm) }
    if item.kind == "card" { card(item) }
    if item.kind == "folded" { block(sticky: true, text(fill: grey, item.title)); list(..item.items) }
    if item.kind == "grid" and item.panels.len() > 0 { charts(item) }
  }
}
