// Sends each button press and form to the API as one POST, and shows the outcome.
let toastTimer;

function showToast(text, refused) {
  const toast = document.getElementById("toast");
  toast.textContent = text;
  toast.classList.toggle("refused", refused);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => toast.textContent = "", refused ? 15000 : 6000);
}

async function post(url, body, done) {
  const content = body ? { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } } : {};
  const response = await fetch(url, { method: "POST", signal: AbortSignal.timeout(20000), ...content }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok) showToast(done, false);
  else showToast(answer?.detail ? `Not done: ${answer.detail}.` : "The twin did not answer. See whether it was done, and if not try again.", true);
  refresh();
  return response?.ok;
}

const filled = form => [...form.elements].filter(field => field.name && field.value !== "" && (field.type !== "radio" || field.checked));
const valueOf = field => field.type === "number" ? field.valueAsNumber : field.value;
const fieldsOf = fields => Object.fromEntries(fields.map(field => [field.name, valueOf(field)]));

const forms = {
  // The id stays until the event is stored, so a second tap or a retry cannot count an edge twice.
  async event(form) {
    form.eventId ??= `page-${crypto.getRandomValues(new Uint32Array(3)).join("-")}`;
    const { url } = form.elements.operation.selectedOptions[0].dataset, fields = fieldsOf(filled(form));
    if (!(await post(url, { id: form.eventId, ...fields }, `${form.dataset.done} for ${fields.operation}.`))) return;
    form.eventId = null;
    form.reset();
    form.elements.operation.value = fields.operation;
  },
  async study(form) {
    const fields = filled(form), isSetting = field => "setting" in field.dataset;
    // Steps go first, so that a new time for the whole setup overrides them.
    const set = fields.filter(isSetting).sort((a, b) => (a.type === "number") - (b.type === "number")).map(field => `${field.name}=${field.value}`);
    if (!set.length) return showToast("Enter at least one new time or step.", true);
    const started = await post(form.dataset.url, { set, ...fieldsOf(fields.filter(field => !isSetting(field))) }, "The study has started.");
    if (started) document.getElementById("answer").scrollIntoView({ behavior: "smooth", block: "nearest" });
  },
};

document.addEventListener("submit", async event => {
  const form = event.target, send = forms[form.dataset.form];
  if (!send) return;
  event.preventDefault();
  const button = form.querySelector("button");
  button.disabled = true;
  await send(form).finally(() => setTimeout(() => button.disabled = false, 1000));
});

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button[data-post]");
  if (button) post(button.dataset.post, null, button.dataset.done);
});
