// A lab's slider shows one of the frames that docs/frames.py drew. All are in the page already.
for (const figure of document.querySelectorAll("figure.frames")) {
  const slider = figure.querySelector("input");
  const frames = [...figure.querySelectorAll(":scope > a")];
  const show = () => {
    const chosen = frames[slider.valueAsNumber];
    for (const frame of frames) frame.hidden = frame !== chosen;
    slider.setAttribute("aria-valuetext", chosen.dataset.value);
    figure.querySelector(".value").textContent = chosen.dataset.value;
    figure.querySelector(".headline").textContent = chosen.dataset.headline;
  };
  slider.addEventListener("input", show);
  // The theme turns the page on an arrow key.
  slider.addEventListener("keydown", (event) => {
    if (event.key.startsWith("Arrow")) event.stopPropagation();
  });
  slider.disabled = false;
  show();
}
