#import "style.typ": *
#show: styled
#set page(width: auto, height: auto, margin: (x: 1pt, y: 5pt), fill: none)
#text(size: 12pt, math.equation(block: true, eval(data.math, mode: "math")))
