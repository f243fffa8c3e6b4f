"use strict";

const byId = (id) => document.getElementById(id);
const limits = byId("form").dataset;
const UNREACHABLE = "The server does not answer. It may have been stopped, or the file could not be read.";
// The text at hand: its sentences as CoNLL-U, its file if it has one, and the means to stop its requests.
let current = { sentences: [], file: null, controller: new AbortController() };

class Refusal extends Error {}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

async function post(path, fields, run) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) body.append(name, value);
  const reply = await fetch(path, { method: "POST", body, signal: run.controller.signal });
  if (!reply.ok) throw new Refusal(await reply.text());
  return reply;
}

async function* linesOf(reply) {
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}

function show(error, run) {
  if (run !== current) return;
  byId("status").textContent = error.name === "AbortError" ? "Stopped." : "";
  if (error.name !== "AbortError") byId("error").textContent = error instanceof Refusal ? error.message : UNREACHABLE;
}

async function parse(file) {
  current.controller.abort();
  const run = (current = { sentences: [], file, controller: new AbortController() });
  // As a Blob, the text keeps its own line ends.
  const data = file ?? new Blob([byId("text").value]);
  for (const id of ["error", "notes", "sentences"]) byId(id).replaceChildren();
  byId("results").hidden = true;
  byId("working").hidden = false;
  byId("progress").removeAttribute("value");
  byId("status").textContent = `Reading ${file ? file.name : "the text"}…`;
  try {
    if (data.size > Number(limits.mostBytes)) throw new Refusal(limits.tooLarge);
    const reply = await post("page/parse", { data, model: byId("model").value, layout: byId("layout").value }, run);
    let last = {};
    for await (last of linesOf(reply)) {
      if (last.error) throw new Refusal(last.error);
      run.sentences.push(...last.sentences);
      byId("progress").value = last.done;
      byId("status").textContent = `Parsing: ${counted(run.sentences.length, "sentence")} so far…`;
    }
    if (!last.finished) throw new Refusal(UNREACHABLE);
    await drawMore(run);
    for (const note of last.notes) byId("notes").appendChild(document.createElement("li")).textContent = note;
    byId("results").hidden = false;
    byId("status").textContent = `Parsed ${counted(run.sentences.length, "sentence")}${file ? ` of ${file.name}` : ""}.`;
  } catch (error) {
    show(error, run);
  } finally {
    if (run === current) byId("working").hidden = true;
  }
}

async function drawMore(run) {
  const list = byId("sentences");
  const drawn = list.children.length;
  const data = new Blob(run.sentences.slice(drawn, drawn + Number(limits.mostDrawn)));
  const html = await (await post("page/draw", { data }, run)).text();
  // A second click may have drawn these already.
  if (run !== current || list.children.length !== drawn) return;
  // The server has escaped every word, and the page's policy runs no script in any case.
  list.insertAdjacentHTML("beforeend", html);
  for (const item of [...list.children].slice(drawn)) {
    item.style.setProperty("--tree-width", `${item.querySelector("svg").getAttribute("width")}px`);
  }
  const left = run.sentences.length - list.children.length;
  byId("more").hidden = !left;
  byId("more").textContent = `Show more (${counted(left, "sentence")} left)`;
  if (drawn) list.children[drawn].querySelector(".scrolls").focus();
}

function download(parts, type, ending) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(parts, { type }));
  link.download = (current.file ? current.file.name.replace(/\.[^.]*$/, "") : "text") + ending;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

function describeModel() {
  for (const part of document.querySelectorAll("[data-model]")) part.hidden = part.dataset.model !== byId("model").value;
}

const holdsFiles = (event) => event.dataTransfer.types.includes("Files");

byId("form").addEventListener("submit", (event) => {
  event.preventDefault();
  // With nothing typed, the last file is meant, perhaps in another layout.
  parse(byId("text").value.trim() ? null : current.file);
});
byId("text").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("form").requestSubmit();
});
byId("choose").addEventListener("click", () => byId("file").click());
byId("file").addEventListener("change", (event) => {
  if (event.target.files.length) parse(event.target.files[0]);
  event.target.value = "";
});
byId("layout").addEventListener("change", () => current.file && parse(current.file));
byId("model").addEventListener("change", describeModel);
byId("stop").addEventListener("click", () => current.controller.abort());
byId("tables").addEventListener("change", (event) => document.body.classList.toggle("no-tables", !event.target.checked));
byId("more").addEventListener("click", () => {
  const run = current;
  drawMore(run).catch((error) => show(error, run));
});
// With the type text/plain, some browsers would add .txt to the name.
byId("download").addEventListener("click", () => download(current.sentences, "application/octet-stream", ".parsed.conllu"));
byId("sentences").addEventListener("click", (event) => {
  if (!event.target.matches("button.svg")) return;
  const item = event.target.closest("li");
  const number = [...byId("sentences").children].indexOf(item) + 1;
  download([new XMLSerializer().serializeToString(item.querySelector("svg"))], "image/svg+xml", `.tree-${number}.svg`);
});
document.addEventListener("dragover", (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  document.body.classList.add("dropping");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dropping"));
document.addEventListener("drop", (event) => {
  document.body.classList.remove("dropping");
  if (!holdsFiles(event)) return;
  event.preventDefault();
  if (event.dataTransfer.files.length === 1) parse(event.dataTransfer.files[0]);
  else byId("error").textContent = "Drop one file at a time.";
});
describeModel();
