// MathJax 3 breaks no lines, so shrink a formula that is wider than its column, within reason.
const SMALLEST = 0.72;

function fit(formula) {
  const math = formula.querySelector("mjx-math");
  const column = formula.matches("div") ? math.parentElement : formula.closest("p, li, dd, td, th, div");
  math.style.fontSize = "";
  const share = (column.clientWidth - 4) / math.getBoundingClientRect().width;
  if (share < 1) math.style.fontSize = `${100 * Math.max(share, SMALLEST)}%`;
}

window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  const formulas = [...document.querySelectorAll(".bd-article .math:has(mjx-math)")];
  // A folded box has no width until it is opened, which changes the size of the article.
  const article = document.querySelector(".bd-article");
  const fitted = new WeakMap();
  const refit = () => {
    const width = article.clientWidth;
    for (const formula of formulas.filter((f) => fitted.get(f) !== width && f.checkVisibility?.() !== false)) {
      fit(formula);
      fitted.set(formula, width);
    }
  };
  if (article) new ResizeObserver(() => requestAnimationFrame(refit)).observe(article);
});
