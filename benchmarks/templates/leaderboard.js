"use strict";

const filter = document.querySelector("#filter");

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

// With no network ticked, everything shows. The row of an A/B pair shows if either of its networks is ticked.
function applyFilter() {
  const ticked = [...filter.querySelectorAll(":checked")].map((box) => box.value);
  for (const item of document.querySelectorAll("[data-network]")) {
    item.hidden = ticked.length > 0 && !item.dataset.network.split(" against ").some((one) => ticked.includes(one));
  }
  for (const player of document.querySelectorAll("figure[hidden] audio")) player.pause();
  const shown = (table) => table.querySelectorAll("[data-network]:not([hidden])").length;
  for (const note of document.querySelectorAll(".emptied")) {
    note.hidden = !ticked.length || shown(note.previousElementSibling) > 0;
  }
  const ranking = document.querySelector("section:not([hidden]) .ranking");
  filter.hidden = !ranking;
  if (ranking) {
    const status = `Entries shown: ${shown(ranking)} of ${ranking.tBodies[0].rows.length}.`;
    filter.querySelector("[role=status]").textContent = status;
  }
}

function card({ name, file, note, credit, network }) {
  const lines = [...(network ? [`network: ${network}`] : []), note || "\u00a0"];
  const made = element("figure", {}, element("figcaption", {}, name, ...lines.map((line) => element("small", {}, line))));
  if (network) made.dataset.network = network;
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
    applyFilter();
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
  applyFilter();
}

for (const button of document.querySelectorAll("thead button")) button.onclick = () => sortBy(button.parentElement);
for (const row of document.querySelectorAll("[data-entries] tbody tr")) {
  if (row.cells[1].textContent !== "-") row.dataset.network = row.cells[1].textContent; // a floor has none, and stays
}
filter.onchange = applyFilter;
addEventListener("hashchange", showSection);
showSection();
