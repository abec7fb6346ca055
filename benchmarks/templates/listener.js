// Who is listening, and which trials they get.
const ID_PARAMETERS = ["prolific_pid", "participant", "participantid", "workerid", "id"];

// The id in the page's address, or null. A panel's placeholder that was never filled in, as in a preview, is no id.
function participantIn(search) {
  const given = [...new URLSearchParams(search)].map(([name, id]) => [name.toLowerCase(), id.trim()]);
  const usable = given.filter(([, id]) => id && !/^(\{\{.*\}\}|%\w+%)$/.test(id));
  return ID_PARAMETERS.flatMap((wanted) => usable.filter(([name]) => name === wanted))[0]?.[1] ?? null;
}

// Numbers from 0 to 1 that depend only on `text`, so that a participant gets the same trials in any browser.
// The text is hashed by FNV-1a, and each number is MurmurHash3's finaliser of a counter.
function seededBy(text) {
  let counter = [...text].reduce((hash, char) => Math.imul(hash ^ char.codePointAt(0), 0x01000193), 0x811c9dc5);
  return () => {
    let bits = (counter = (counter + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}

// A made-up id starts with a letter, or a spreadsheet could take it for a number.
function newListener(participant) {
  const digits = [...crypto.getRandomValues(new Uint8Array(6))].map((byte) => byte.toString(16).padStart(2, "0"));
  const listener = participant ?? `l${digits.join("")}`;
  const random = seededBy(`${TEST.id} ${listener.toLowerCase()}`);
  const shuffled = (items) =>
    items.map((item) => [random(), item]).sort((one, other) => one[0] - other[0]).map((pair) => pair[1]);
  const trials = TEST.blocks.flatMap(({ kind, pools }) =>
    shuffled(pools.flatMap((pool) => shuffled(pool.trials).slice(0, pool.draw))).map((trial) => ({ ...trial, kind })),
  );
  return { format: 1, listener, trials, place: -1, answers: {}, heard: {} };
}
