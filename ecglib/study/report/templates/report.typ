#let horizontalrule = line(length: 100%, stroke: 0.4pt)
#let whole(body) = block(breakable: false, width: 100%, above: 1.6em, below: 1.6em, body)
// Figures float within their chapter, so that none can come before its title.
#let chapter(body) = block(width: 100%, body)
// A figure at the top of a page could come between the parts of a long table.
#let low(body) = {
  show figure.where(kind: image): set figure(placement: bottom)
  body
}
#let numbered(number, body) = {
  set math.equation(numbering: _ => "(" + number + ")")
  // A formula too wide for the line is scaled down to clear its number.
  show math.equation.where(block: true): formula => layout(area => {
    let width = measure(math.equation(math.display(formula.body))).width
    set text(size: 1em * calc.min(1, (area.width - 6.5em.to-absolute()) / calc.max(width, 1pt)))
    formula
  })
  body
}
#let references(body) = {
  set text(size: 10pt)
  set par(justify: false, hanging-indent: 1.5em, spacing: 0.9em)
  body
}

#set document(title: [$title$])
#set page(paper: "a4", margin: 25mm)
#set text(font: ("Libertinus Serif", "DejaVu Serif", "DejaVu Sans"), size: 11pt, lang: "en", region: "GB")
#set par(justify: true, leading: 0.62em, spacing: 1.05em)
#set smartquote(enabled: false)
// A number stays on one line with its unit, and a star with its note.
#show regex("\\d (%( CI)?|(ms|s|min|bpm|Hz|dB|mV|µV|ppm)\\b)|\\* \\p{Lu}"): it => it.text.replace(" ", "\u{a0}")
#show link: set text(fill: rgb("#005a8c"))
#show raw: set text(size: 8.5pt)
#show raw.where(block: true): block.with(fill: luma(245), inset: 8pt, width: 100%)

#show heading: set par(justify: false)
#show heading: set text(hyphenate: false)
// A chapter starts a new page, unless that would leave the one before it nearly blank.
#show heading.where(level: 1): it => {
  block(above: 12mm, below: 0pt, breakable: false, height: 160mm)
  v(-160mm)
  block(above: 0pt, below: 1.4em, inset: (top: 6mm), text(size: 20pt, it.body))
}
#show heading.where(level: 2): it => place.flush() + it
#show heading.where(level: 2): set text(size: 13.5pt)
#show heading.where(level: 2): set block(above: 1.6em, below: 0.9em)
#show heading.where(level: 3): set block(above: 1.3em, below: 0.8em)

#set figure(numbering: none, gap: 0.7em)
#show figure: set block(above: 1.6em, below: 1.6em)
#show figure.caption: it => block(above: 0pt, below: 0pt, sticky: it.position == top, align(left, text(size: 9.5pt, it.body)))
#show figure.where(kind: image): set figure(placement: auto)
#show figure.where(kind: table): set block(breakable: true)
#show figure.where(kind: table): set figure.caption(position: top)
#set table(inset: (x: 4pt, y: 2.8pt), stroke: (_, y) => (top: if y == 0 { 0.8pt } else { 0pt }, bottom: 0.8pt))
#set table.hline(stroke: 0.4pt)
#set table.cell(breakable: false)
#show table: set text(size: 8.5pt, hyphenate: false, number-width: "tabular")
#show table: set par(justify: false, leading: 0.45em)

#align(center)[
  #set par(justify: false)
  #v(55mm)
  #text(size: 24pt, weight: "bold", hyphenate: false)[$title$]
  #v(14mm)
$for(author)$
  #text(size: 14pt)[$author$] \
$endfor$
  #v(6mm)
  #text(size: 12pt)[$date$]
  #v(1fr)
  #emph[$subtitle$]
]

#set page(numbering: "1")
$if(abstract)$
#heading(outlined: false)[Abstract]
$abstract$
$endif$

#show outline.entry: set block(above: 0.45em)
#show outline.entry.where(level: 1): set block(above: 0.9em)
#show outline.entry.where(level: 1): set text(weight: "bold")
#heading(outlined: false)[Contents]
#context {
  let long = query(heading.where(level: 1).or(heading.where(level: 2))).len() > 40
  set text(size: if long { 9.5pt } else { 11pt })
  set par(justify: false)
  columns(if long { 2 } else { 1 }, gutter: 8mm, outline(title: none, depth: 2, indent: 1em))
}

$body$
