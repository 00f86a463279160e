// Pages work without this. It keeps them live, and adds copying, previews and confirmations.

const REFRESH_MS = 1500;
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

const clock = { hour: "2-digit", minute: "2-digit" };
const day = { month: "short", day: "numeric" };
const formats = {
  axis: new Intl.DateTimeFormat(undefined, { ...day, ...clock }),
  long: new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "long" }),
  exact: new Intl.DateTimeFormat(undefined, {
    ...day, ...clock, second: "2-digit", fractionalSecondDigits: 3, hourCycle: "h23",
  }),
};

function showLocalTimes(within) {
  for (const time of all("time[data-style]", within)) {
    time.textContent = formats[time.dataset.style].format(new Date(time.dateTime));
  }
}

async function fetchPage(url, options) {
  const response = await fetch(url, options);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  showLocalTimes(page);
  return { response, page };
}

// Live regions

function isInUse(region) {
  const selection = getSelection();
  return (
    document.querySelector("dialog[open]") ||
    region.querySelector(":checked, :active, .copied") ||
    all("input:not([type])", region).some((input) => input.value || input.matches(":focus")) ||
    (!selection.isCollapsed && region.contains(selection.anchorNode))
  );
}

// Changes only what differs, so that focus, scrolling and open sections stay as they are.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType === Node.TEXT_NODE && fresh.nodeType === Node.TEXT_NODE) {
    old.data = fresh.data;
    return;
  }
  // A row or a form that now stands for something else must not inherit a click or the focus.
  const identity = (node) => [node.nodeName, node.getAttribute?.("id"), node.dataset?.key].join();
  if (identity(old) !== identity(fresh)) {
    old.replaceWith(fresh);
    return;
  }
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]];
  after.forEach((child, at) => (before[at] ? patch(before[at], child) : old.append(child)));
  before.slice(after.length).forEach((child) => child.remove());
}

async function refresh() {
  const regions = all("[data-live]");
  if (!regions.length) return;
  if (!document.hidden) {
    const offline = document.getElementById("offline");
    try {
      const { response, page } = await fetchPage(location.href);
      if (response.redirected) return location.reload(); // signed out
      offline.hidden = response.status < 500;
      const live = all("[data-live], [data-settled]", page);
      if (response.ok && live.length === regions.length) {
        regions.forEach((region, at) => isInUse(region) || patch(region, live[at]));
      }
    } catch {
      offline.hidden = false;
    }
  }
  setTimeout(refresh, REFRESH_MS);
}

// Buttons

async function copy(button) {
  const text = button.dataset.copy || button.previousElementSibling.textContent;
  if (navigator.clipboard) {
    await navigator.clipboard.writeText(text);
  } else { // over plain HTTP, browsers have only the old way
    const area = document.body.appendChild(document.createElement("textarea"));
    area.value = text;
    area.select();
    document.execCommand("copy");
    area.remove();
    button.focus();
  }
  if (button.classList.contains("copied")) return;
  const label = button.textContent;
  button.textContent = "Copied";
  button.classList.add("copied");
  setTimeout(() => {
    button.textContent = label;
    button.classList.remove("copied");
  }, 1200);
}

document.addEventListener("click", ({ target }) => {
  if (target.matches("[data-copy]")) copy(target);
  if (target.matches("[data-all]")) {
    all("input[form=bulk]").forEach((box) => (box.checked = target.checked));
  }
  if (target.matches("[data-reveal]")) {
    const input = document.getElementById(target.dataset.reveal);
    input.type = input.type === "password" ? "text" : "password";
    target.textContent = input.type === "password" ? "Reveal" : "Hide";
  }
});

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!form.dataset.confirm) return;
  event.preventDefault();
  const dialog = document.getElementById("confirm");
  dialog.querySelector("#question").textContent = form.dataset.confirm;
  dialog.querySelector("[value=yes]").textContent = form.querySelector("button").textContent;
  dialog.returnValue = "";
  dialog.onclose = () => dialog.returnValue === "yes" && form.submit();
  dialog.showModal();
});

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("[data-shortcut]");
  if (event.key === "/" && search && !event.target.matches("input, textarea, select")) {
    event.preventDefault();
    search.focus();
  }
});

// Previews beside a form

for (const form of all("form[data-preview]")) {
  let timer, latest = 0;
  async function preview() {
    const turn = ++latest;
    const fields = new URLSearchParams(new FormData(form));
    const { response, page } = await ("previewPosts" in form.dataset
      ? fetchPage(form.dataset.preview, { method: "POST", body: fields })
      : fetchPage(`${form.dataset.preview}?${new URLSearchParams({ cron: fields.get("cron") })}`));
    if (turn === latest && response.ok && !response.redirected) {
      document.getElementById("preview").replaceChildren(...page.body.childNodes);
    }
  }
  form.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => preview().catch(() => {}), 150);
  });
}

// A notice is shown once, and a link to the page should not carry it.
const address = new URL(location.href);
if (address.searchParams.has("notice")) {
  address.searchParams.delete("notice");
  history.replaceState(null, "", address);
}
showLocalTimes(document);
document.querySelector("[aria-invalid]")?.focus();
document.querySelector(".side [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
setTimeout(refresh, REFRESH_MS);
