// Sends answers to `listen serve`, one request at a time, and tries again until the server has acknowledged each.
const RETRY_MS = 2000;
const ROWS_A_REQUEST = 100;
// It starts empty, so every visit sends all that this browser holds. The server keeps one answer to each question.
const acknowledged = new Map();
let sending = false;

const placeOf = (listener, [trial, question]) => JSON.stringify([listener, trial, question]);
const unsent = () => rows().filter((row) => acknowledged.get(placeOf(state.listener, row)) !== row[2]);

// Returns the ids of the trials that the server has whole from this listener.
async function post(answers) {
  const { listener } = state;
  const response = await fetch("answers", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ test: TEST.id, listener, answers }),
    signal: AbortSignal.timeout(15000),
  });
  if (!response.ok) throw new Error(response.status === 400 ? await response.text() : `status ${response.status}`);
  const { completed } = await response.json();
  for (const row of answers) acknowledged.set(placeOf(listener, row), row[2]);
  return completed;
}

async function untilStored(answers) {
  for (;;) {
    try {
      const completed = await post(answers());
      find("#unsent").hidden = true;
      return completed;
    } catch (error) {
      find("#cause").textContent = error.message;
      find("#unsent").hidden = false;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

async function send() {
  if (!SERVED || sending) return;
  sending = true;
  while (unsent().length) await untilStored(() => unsent().slice(0, ROWS_A_REQUEST));
  sending = false;
  showEnding();
}
