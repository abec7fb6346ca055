const SERVED = document.body.dataset.answers === "sent";
const PARTICIPANT = participantIn(location.search);
const STORE = `timbrezoo-${TEST.id}${PARTICIPANT === null ? "" : `-${PARTICIPANT}`}`;
const find = (selector) => document.querySelector(selector);
const form = find("#trial");
let state = restored() ?? newListener(PARTICIPANT);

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

// A listener who leaves by the completion link must not take unsent answers along.
function showEnding() {
  const waiting = SERVED && unsent().length > 0;
  find("#waiting").hidden = !waiting;
  find("#finished").hidden = waiting;
  find("#again").hidden = waiting || PARTICIPANT !== null;
}

function show() {
  const trial = state.trials[state.place];
  find("#welcome").hidden = state.place >= 0;
  find("footer").hidden = state.place < 0;
  find("footer .download").hidden = form.hidden = !trial;
  showEnding();
  find("#completion")?.setAttribute("href", TEST.completion.replaceAll("{id}", encodeURIComponent(state.listener)));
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
      send();
    };
  });
  for (const [question, answer] of Object.entries(state.answers[trial.id] ?? {})) form.elements[question].value = answer;
}

function moveTo(place) {
  state.place = place;
  save();
  show();
  send();
  scrollTo(0, 0);
}

const hasHeard = (trial) => trial.clips.every((_, place) => state.heard[trial.id]?.[place]);

// The answers that count, as [trial, question, answer]: those to trials whose every clip was played.
function rows() {
  return state.trials.filter(hasHeard).flatMap(({ id }) =>
    Object.entries(state.answers[id] ?? {})
      .map(([question, answer]) => [id, question, answer.replace(/[\p{C}\p{Z}]+/gu, " ").trim()])
      .filter(([, , answer]) => answer),
  );
}

// A leading apostrophe keeps a spreadsheet from running the text. `listen read` takes it off again.
function cell(text) {
  return `"${text.trim().replace(/^('*[=+\-@])/, "'$1").replaceAll('"', '""')}"`;
}

function download() {
  const lines = rows().map(([id, question, answer]) => [TEST.id, cell(state.listener), id, question, cell(answer)]);
  const text = ["\ufefftest,listener,trial,question,answer", ...lines.map((line) => line.join(",")), ""].join("\r\n");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  const name = `answers-${state.listener.replace(/[^\w-]/g, "_")}.csv`;
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

// A participant who comes back in another browser goes on from the first trial that the server lacks.
async function begin() {
  if (state.listener.length > LONGEST_ID) {
    find("#bad-id").hidden = false;
    return;
  }
  if (SERVED && PARTICIPANT !== null && state.place < 0) {
    const completed = new Set(await untilStored(() => []));
    const next = state.trials.findIndex(({ id }) => !completed.has(id));
    if (completed.size) state.place = next < 0 ? state.trials.length : next;
  }
  show();
  send();
}

form.oninput = () => {
  state.answers[state.trials[state.place].id] = Object.fromEntries(new FormData(form));
  save();
};
form.onchange = send;
form.onsubmit = (event) => {
  event.preventDefault();
  if (hasHeard(state.trials[state.place])) moveTo(state.place + 1);
  else complain("Please play every clip first.");
};
find("#start").onclick = () => moveTo(0);
find("#back").onclick = () => moveTo(state.place - 1);
find("#again").onclick = () => {
  const kept = SERVED ? "They are stored, but you cannot go back to them." : "Have you downloaded them?";
  if (!confirm(`This browser will forget the answers so far. ${kept}`)) return;
  state = newListener(null);
  moveTo(-1);
};
for (const button of document.querySelectorAll(".download")) button.onclick = download;
// Two tabs would otherwise write over each other's answers.
addEventListener("storage", ({ key }) => {
  if (key !== STORE) return;
  state = restored() ?? state;
  show();
  send();
});
begin();
