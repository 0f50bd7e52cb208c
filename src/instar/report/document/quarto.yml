# This file is yours, and Instar never changes it.
project:
  output-dir: _output

lang: en
number-sections: true
toc: true
toc-depth: 2
crossref:
  title-delim: "."

format:
  html:
    embed-resources: true
    html-math-method: mathml
  docx:
    reference-doc: _results/styles.docx
    toc: false
  typst: # A PDF that needs no LaTeX.
    papersize: PAPER
    margin: { x: 2cm, y: 2cm }
    fontsize: 10pt
    toc: false
    include-in-header:
      text: |
        #show figure.caption: set align(left)
        #show figure.caption: set text(size: 9pt)
        #show figure.caption.where(position: top): set block(sticky: true)
        #show table: set text(size: 8pt, hyphenate: false)
        #show table: set par(justify: false)
        #set table(inset: (x: 4pt, y: 3pt))
