// Runs in MLflow's page before MLflow does. front.py has put the sweep's view in `trigaLab.view`.
(() => {
  const { sweep, experiment, address, state } = trigaLab.view;
  const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
  const plainFetch = window.fetch.bind(window);
  const ask = async (what) => (await plainFetch(`triga_lab/${what}?sweep=${sweep}`)).json();
  const element = (kind, properties) => Object.assign(document.createElement(kind), properties);

  // What the edited scripts call.
  trigaLab.round = ({ value }) => {
    const size = Math.abs(value);
    if (typeof value !== "number" || (Number.isInteger(value) && size < 1e10)) return value;
    if (size > 1.79e308) return value > 0 ? "inf" : "-inf";
    return size < 1e-3 || size >= 1e4 ? value.toExponential(2) : value.toPrecision(4);
  };
  trigaLab.mode = (given) => (sessionStorage.trigaLabMode = given ?? sessionStorage.trigaLabMode ?? "TABLE");

  // The address names the sweep before its #, where MLflow leaves it alone. So each tab keeps its own.
  const query = new URLSearchParams(location.search);
  query.set("sweep", sweep);
  let page = location.hash || address;
  if (page.startsWith(address.replace(/\?.*/, "?")) && !page.includes("searchFilter="))
    page += `&searchFilter=${encodeURIComponent(state.searchFilter)}`;
  history.replaceState(history.state, "", `?${query}${page}`);

  // Without these, a first visit opens a chat panel, and a run opens in the GenAI view.
  localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] = "true";
  localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';

  // MLflow keeps one view for an experiment in the browser. Here it keeps one for each sweep, which starts as
  // ours. What the user changes stays, but for a part that new runs have changed too.
  const theirs = `MLflowLocalStorage-1.1-ExperimentPage-${JSON.stringify([experiment])}-ReactComponentState`;
  const kept = `triga_lab.view.${experiment}.${sweep}`;
  const [saved, offered] = [kept, `${kept}.offered`].map((key) => JSON.parse(localStorage[key] ?? "{}"));
  for (const part in state) if (!same(state[part], offered[part])) saved[part] = state[part];
  localStorage[kept] = JSON.stringify(saved);
  localStorage[`${kept}.offered`] = JSON.stringify(state);
  for (const method of ["getItem", "setItem"]) {
    const plain = Storage.prototype[method];
    Storage.prototype[method] = function (key, ...rest) {
      return plain.call(this, key === theirs ? kept : key, ...rest);
    };
  }

  // A run can be in several sweeps, so it gets its name and its colour for this one on its way to the page.
  // MLflow sorts params as text, with 10 before 2. So for that order all runs are fetched, and sorted here.
  window.fetch = async (url, options) => {
    if (!String(url).endsWith("mlflow/runs/search") || !options?.body) return plainFetch(url, options);
    const search = JSON.parse(options.body);
    const [, kind, key, direction] = /^(params|tags)\.`(.*)` (ASC|DESC)$/.exec(search.order_by?.[0]) ?? [];
    const sortedHere = kind === "params" || key === "mlflow.runName";
    if (sortedHere) options = { ...options, body: JSON.stringify({ ...search, max_results: 50000 }) };
    const [response, view] = await Promise.all([plainFetch(url, options), ask("view").catch(() => null)]);
    if (!response.ok || !view) return response;
    const found = await response.json();
    for (const run of found.runs ?? []) relabel(run, view);
    if (sortedHere) sortRuns(found.runs ?? [], kind, key, direction === "ASC" ? 1 : -1);
    outdated.hidden = ["selectedColumns", "runsVisibilityMap"].every((part) => same(view.state[part], state[part]));
    return new Response(JSON.stringify(found), { headers: { "content-type": "application/json" } });
  };

  function relabel({ info, data }, { tags, params }) {
    data.params?.push(...(params[info.run_id] ?? []));
    for (const key in tags) {
      const value = tags[key][info.run_id];
      if (value) data.tags = [...data.tags.filter((tag) => tag.key !== key), { key, value }];
    }
    info.run_name = tags["mlflow.runName"][info.run_id] ?? info.run_name;
  }

  function sortRuns(runs, kind, key, sign) {
    const valueOf = (run) => run.data[kind]?.find((entry) => entry.key === key)?.value;
    runs.sort((first, second) => {
      const [a, b] = [valueOf(first), valueOf(second)];
      if (a === undefined || b === undefined) return (a === undefined) - (b === undefined);
      return sign * (a - b || a.localeCompare(b, "en", { numeric: true }));
    });
  }

  // A bar above the page leads to the other sweeps, also to those that began after it was opened.
  const menu = element("select", { id: "triga-lab-sweeps", style: "max-width: 45vw; font: inherit" });
  menu.onchange = () => location.assign(`?sweep=${menu.value}${address}`);
  const later = element("a", { hidden: true, textContent: "Open the latest sweep" });
  const outdated = element("a", { hidden: true, textContent: "Reload to fit the view to the new runs" });
  outdated.onclick = () => location.reload();
  const hidden = Object.keys(state.runsVisibilityMap).length;
  const remark = hidden ? `The charts leave out ${hidden} that blew up. Click a run's eye to draw it.` : "";

  async function listSweeps() {
    const { sweeps, last } = await ask("sweeps");
    const entries = [...sweeps.map(([name, about]) => [name, `${name}: ${about}`]), ["all", "All runs"]];
    if (!same(entries, [...menu.options].map((option) => [option.value, option.text])))
      menu.replaceChildren(...entries.map(([value, text]) => new Option(text, value, false, value === sweep)));
    const began = (name) => name.slice(0, "20261224-120000".length);
    later.hidden = sweep === "all" || last === sweep || began(last) < began(sweep);
    later.href = `?sweep=${last}${address}`;
  }

  addEventListener("DOMContentLoaded", () => {
    const bar = element("nav", { id: "triga-lab" });
    bar.append(element("label", { htmlFor: menu.id, textContent: "Sweep" }), menu, later, outdated, remark);
    const style = `#triga-lab { height: 36px; padding: 0 16px; display: flex; gap: 14px; align-items: center;
      font: 13px sans-serif; white-space: nowrap; overflow: hidden; background: #e8f0f7; color: #11171c }
      #triga-lab a { color: #0e538b; font-weight: bold; cursor: pointer } #root { height: calc(100% - 36px) }`;
    document.body.prepend(element("style", { textContent: style }), bar);
    const update = () => document.hidden || listSweeps().catch(() => {}); // the server may have ended
    update();
    setInterval(update, 5000);
  });
})();
