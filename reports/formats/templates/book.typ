#import "style.typ": *
#show: styled
#set document(title: data.title + ", " + data.edition, author: "volengine")
#let page-number = context counter(page).display("1 / 1", both: true)
#set page(paper: "a4", margin: margin, fill: none, footer: text(size: 8pt, fill: muted)[volengine · #data.edition #h(1fr) #page-number])
#show heading: none

#let has-few = data.chapters.len() <= 10
#let target(..numbers) = label(numbers.pos().map(str).join("-"))
#let entry(title, to) = link(to)[#title #box(width: 1fr, text(fill: muted, repeat(gap: 2pt)[.])) #context locate(to).page()]

#if data.has_contents [
  #v(24pt)
  #block(below: 14pt, text(size: 28pt, weight: "semibold", data.title))
  #block(below: 30pt, text(size: 11pt, fill: muted, data.subtitle))
  #block(width: 100%, below: 12pt, inset: (bottom: 4pt), stroke: (bottom: 0.6pt + accent), text(size: 13pt, weight: "semibold", fill: accent)[Contents])
  #let entries = data.chapters.enumerate().map(((i, chapter)) => block(breakable: false, above: if has-few { 14pt } else { 7pt }, {
    text(weight: "semibold", entry(chapter.title, target(i)))
    if has-few {
      for (j, (title, _)) in chapter.sections.enumerate() { block(above: 5.5pt, inset: (left: 10pt), entry(title, target(i, j))) }
    }
  }))
  #if has-few and data.chapters.len() > 4 or data.chapters.len() > 40 { columns(2, gutter: 24pt, entries.join()) } else { entries.join() }
]

// A page for each of the chapters' pages, which underlay.py then lays under it.
#for (i, chapter) in data.chapters.enumerate() {
  for number in range(1, chapter.pages + 1) {
    page(
      header: if number > 1 { text(size: 8pt, fill: muted, chapter.title) },
      {
        if number == 1 [#heading(chapter.bookmark)#target(i)]
        for (j, (title, first)) in chapter.sections.enumerate() {
          if first == number [#heading(level: 2, title)#target(i, j)]
        }
      },
    )
  }
}
