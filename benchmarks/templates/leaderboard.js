"use strict";

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The first click puts the best on top. Rows with no value stay at the bottom either way.
function sortBy(header) {
  const before = header.getAttribute("aria-sort");
  const rising = before ? before === "descending" : header.dataset.better !== "higher";
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", rising ? "ascending" : "descending");
  const body = header.closest("table").tBodies[0];
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[header.cellIndex];
    return { row, text: cell.textContent, value: Number(cell.dataset.value) };
  });
  const order = (one, other) =>
    isNaN(one.value - other.value) ? one.text.localeCompare(other.text, "en", { numeric: true }) : one.value - other.value;
  keyed.sort((one, other) => (one.text === "-") - (other.text === "-") || (rising ? 1 : -1) * order(one, other));
  body.append(...keyed.map(({ row }) => row));
}

function card({ name, file, note, credit }) {
  const made = element("figure", {}, element("figcaption", {}, name, element("small", {}, note || "\u00a0")));
  if (file) {
    made.append(
      element("img", { src: `media/${file}.jpg`, alt: `The spectrogram of ${name}`, loading: "lazy" }),
      element("audio", { src: `media/${file}.flac`, controls: true, preload: "metadata", ariaLabel: name }),
    );
  }
  if (credit) made.append(element("small", {}, credit));
  return made;
}

// Called by a suite's script of cases.
function showCases(slug, cases) {
  const place = document.querySelector(`#suite-${slug} .cases`);
  const picker = place.querySelector("select");
  const show = () => {
    for (const part of ["inputs", "outputs"]) {
      place.querySelector(`.${part}`).replaceChildren(...cases[picker.selectedIndex][part].map(card));
    }
  };
  picker.replaceChildren(...cases.map(({ id }) => new Option(id)));
  picker.onchange = show;
  for (const button of place.querySelectorAll("[data-step]")) {
    button.onclick = () => {
      picker.selectedIndex = (picker.selectedIndex + Number(button.dataset.step) + cases.length) % cases.length;
      show();
    };
  }
  show();
  place.hidden = false;
}

function showSection() {
  const sections = [...document.querySelectorAll("main > section")];
  const chosen = sections.find((section) => `#${section.id}` === location.hash) ?? sections[0];
  for (const section of sections) section.hidden = section !== chosen;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${chosen.id}` ? "page" : null;
  for (const player of document.querySelectorAll("audio")) player.pause();
  if (chosen.dataset.script) document.head.append(element("script", { src: chosen.dataset.script }));
  delete chosen.dataset.script;
}

for (const button of document.querySelectorAll("thead button")) button.onclick = () => sortBy(button.parentElement);
addEventListener("hashchange", showSection);
showSection();
