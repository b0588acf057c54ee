#let data = json(bytes(sys.inputs.data))
#let ink = rgb("#1B2733")
#let muted = rgb("#5B6773")
#let hairline = 0.4pt + rgb("#DDE2E7")
#let accent = rgb("#0B4F79")
#let margin = (x: 48pt, top: 60pt, bottom: 54pt)

#let styled(body) = {
  set text(font: ("Source Sans Pro", "Libertinus Serif", "Noto Sans CJK JP"), size: 9.5pt, fill: ink, lang: "en")
  set par(leading: 0.55em)
  body
}
