const figures = JSON.parse(document.getElementById("figures").textContent);

function draw(place, index) {
  const { data, layout = {} } = figures[index];
  place.replaceChildren();
  // On a phone these scroll sideways: squeezed, their labels would run into each other.
  const isWide = (trace) => trace.type === "heatmap" && trace.z?.[0]?.length > 6;
  const isGrid = layout.xaxis?.type !== "date" && data.some(isWide);
  place.classList.toggle("dense", isGrid || layout.yaxis2?.side === "right");
  // Long labels on two lines leave a phone some room for the plot.
  if (place.clientWidth < 500 && layout.xaxis?.type === "date" && layout.yaxis?.ticktext) {
    layout.yaxis.ticktext = layout.yaxis.ticktext.map((words) => words.replace(/^(.{8,19}) (?=.{6})/, "$1<br>"));
    layout.yaxis.tickfont = { size: 9 };
    layout.height *= 1.2;
  }
  place.style.height = `${layout.height || 450}px`;
  Plotly.newPlot(place, data, layout, {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d"],
    toImageButtonOptions: { scale: 2, filename: `figure-${index + 1}` },
  });
}

// A folded figure has no width until it is unfolded, and most never are.
document.querySelectorAll(".chart").forEach((place, index) => {
  const fold = place.closest("details");
  if (fold) fold.addEventListener("toggle", () => draw(place, index), { once: true });
  else draw(place, index);
});
