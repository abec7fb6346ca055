const STORE = `timbrezoo-${TEST.id}`;
const find = (selector) => document.querySelector(selector);
const form = find("#trial");
let state = restored() ?? newListener();

function shuffled(items) {
  return items.map((item) => [Math.random(), item]).sort((one, other) => one[0] - other[0]).map((pair) => pair[1]);
}

// The listener's name starts with a letter, or a spreadsheet could take it for a number.
function newListener() {
  const digits = [...crypto.getRandomValues(new Uint8Array(6))].map((byte) => byte.toString(16).padStart(2, "0"));
  const trials = TEST.blocks.flatMap(({ kind, pools }) =>
    shuffled(pools.flatMap((pool) => shuffled(pool.trials).slice(0, pool.draw))).map((trial) => ({ ...trial, kind })),
  );
  return { format: 1, listener: `l${digits.join("")}`, trials, place: -1, answers: {}, heard: {} };
}

function restored() {
  try {
    const stored = JSON.parse(localStorage.getItem(STORE));
    return stored.format === 1 ? stored : null;
  } catch {
    return null;
  }
}

function save() {
  try {
    localStorage.setItem(STORE, JSON.stringify(state));
  } catch {
    find("#unsaved").hidden = false;
  }
}

function complain(text) {
  Object.assign(find("#problem"), { textContent: text, hidden: !text });
}

function show() {
  const trial = state.trials[state.place];
  find("#welcome").hidden = state.place >= 0;
  find("footer").hidden = state.place < 0;
  find("footer .download").hidden = form.hidden = !trial;
  find("#done").hidden = state.place < state.trials.length;
  for (const total of document.querySelectorAll(".total")) total.textContent = state.trials.length;
  find("#questions").replaceChildren(trial ? find(`#kind-${trial.kind}`).content.cloneNode(true) : "");
  if (!trial) return;
  complain("");
  find("#place").textContent = state.place + 1;
  find("#back").disabled = state.place === 0;
  Object.assign(find("progress"), { max: state.trials.length, value: state.place });
  form.querySelectorAll("audio").forEach((player, place) => {
    player.src = `audio/${trial.clips[place]}`;
    player.onerror = () => complain("A clip cannot be loaded. Reload the page, or tell whoever asked you.");
    player.onplaying = () => {
      (state.heard[trial.id] ??= {})[place] = true;
      save();
    };
  });
  for (const [question, answer] of Object.entries(state.answers[trial.id] ?? {})) form.elements[question].value = answer;
}

function moveTo(place) {
  state.place = place;
  save();
  show();
  scrollTo(0, 0);
}

const hasHeard = (trial) => trial.clips.every((_, place) => state.heard[trial.id]?.[place]);

// A leading apostrophe keeps a spreadsheet from running the text. `listen read` takes it off again.
function cell(text) {
  return `"${text.trim().replace(/^('*[=+\-@])/, "'$1").replaceAll('"', '""')}"`;
}

function download() {
  const rows = state.trials.filter(hasHeard).flatMap(({ id }) =>
    Object.entries(state.answers[id] ?? {})
      .filter(([, answer]) => answer.trim())
      .map(([question, answer]) => [TEST.id, state.listener, id, question, cell(answer)].join(",")),
  );
  const text = ["\ufefftest,listener,trial,question,answer", ...rows, ""].join("\r\n");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `answers-${state.listener}.csv` }).click();
}

form.oninput = () => {
  state.answers[state.trials[state.place].id] = Object.fromEntries(new FormData(form));
  save();
};
form.onsubmit = (event) => {
  event.preventDefault();
  if (hasHeard(state.trials[state.place])) moveTo(state.place + 1);
  else complain("Please play every clip first.");
};
find("#start").onclick = () => moveTo(0);
find("#back").onclick = () => moveTo(state.place - 1);
find("#again").onclick = () => {
  if (!confirm("This browser will forget the answers so far. Have you downloaded them?")) return;
  state = newListener();
  moveTo(-1);
};
for (const button of document.querySelectorAll(".download")) button.onclick = download;
// Two tabs would otherwise write over each other's answers.
addEventListener("storage", ({ key }) => {
  if (key !== STORE) return;
  state = restored() ?? state;
  show();
});
show();
