#let data = json(bytes(sys.inputs.data))
#let ink = rgb("#1B2733")
#let muted = rgb("#5B6773")
#let hairline = 0.4pt + rgb("#DDE2E7")
#let accent = rgb("#0B4F79")
#let margin = (x: 40pt, top: 44pt, bottom: 42pt)

#let styled(body) = {
  set text(font: ("Source Sans Pro", "Libertinus Serif", "Noto Sans CJK JP"), size: 8.8pt, fill: ink, lang: "en")
  set par(leading: 0.5em)
  body
}
