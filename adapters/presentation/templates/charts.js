// Draws each .chart from its data-figure, and again when that or its width changes.
function drawCharts() {
  if (!window.Plotly) return;
  for (const chart of document.querySelectorAll(".chart")) {
    const { clientWidth: width, clientHeight: height } = chart;
    const wanted = `${width} ${chart.dataset.figure}`;
    if (!width || chart.drawn === wanted) continue;
    chart.drawn = wanted;
    const { data, layout } = JSON.parse(chart.dataset.figure);
    const canvas = chart.firstElementChild ?? chart.appendChild(document.createElement("div"));
    Plotly.react(canvas, data, { ...layout, width, height }, { displayModeBar: false });
  }
}
addEventListener("resize", drawCharts);
addEventListener("load", drawCharts);
