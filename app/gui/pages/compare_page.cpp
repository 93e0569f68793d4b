#include <QShortcut>
#include <QStackedWidget>

#include "app/gui/controls/config_editor.h"
#include "app/gui/controls/forms.h"
#include "app/gui/controls/refresher.h"
#include "app/gui/pages/comparison_rows.h"
#include "app/gui/pages/memory_plans.h"
#include "app/gui/pages/page.h"
#include "app/gui/pages/verdict_views.h"
#include "app/gui/state/text.h"
#include "widgets/figure_view.h"
#include "widgets/figures/coupling.h"
#include "widgets/figures/memory.h"
#include "widgets/figures/perplexity.h"
#include "widgets/figures/position.h"
#include "widgets/figures/tradeoff.h"

namespace cq::gui {
namespace {

class ComparePage : public Page {
 public:
  explicit ComparePage(Workspace& workspace)
      : Page(workspace, "compare", SelectionDepth::None),
        scale_(new Segmented(tr("Perplexity scale"), tr("Dividing by fp16 removes what the text itself adds"),
                             {tr("Perplexity"), tr("× fp16")})),
        measure_(new Segmented(tr("Measure"), tr("KL is how far the predictions move from fp16's"),
                               {tr("Perplexity"), tr("KL")})),
        view_(new Segmented(tr("Plots"), tr("The verdict, the loss along the text, or what coupling adds"),
                            {tr("Results"), tr("Along the text"), tr("Coupling ablation")})),
        tokens_(doublingSpinBox(tr("Context"), tr("Tokens in each sequence"), 1, 1 << 24, 8192)),
        batch_(doublingSpinBox(tr("Batch"), tr("Sequences held at once"), 1, 9999, 1)),
        table_(new ResultTable(tr("Comparison"), comparisonColumns())),
        remove_(button(tr("Remove"), tr("Remove the selected configurations (Delete)"))),
        refresher_(
            new Refresher(this, workspace, Change::Comparison | Change::Recall, [this](unsigned) { refresh(); })) {
    auto* plots = new QStackedWidget;
    plots->addWidget(resultPlots());
    plots->addWidget(progressPlots());
    plots->addWidget(ablationPlots());
    auto* editor = new ConfigEditor(workspace, row({remove_, Stretch{}, tr("Against"), reference_, Gap{}, view_}));
    setLayout(column(
        {editor, verdict_, Grow{splitter("compare", Qt::Vertical, {{plots, 2}, {card(table_), 1}})}, provisional_}));
    provisional_->setAccessibleName(tr("Note on provisional rows"));
    provisional_->hide();

    remove_->setEnabled(false);
    refresher_->followingJobs();
    const auto request = [this] { refresher_->request(); };
    connect(view_, &Segmented::chosen, plots, &QStackedWidget::setCurrentIndex);
    for (const Segmented* choice : {view_, scale_, measure_}) connect(choice, &Segmented::chosen, this, request);
    connect(reference_, &QComboBox::currentIndexChanged, this, request);
    for (const QSpinBox* box : {tokens_, batch_}) connect(box, &QSpinBox::valueChanged, this, request);
    connect(remove_, &QPushButton::clicked, this, &ComparePage::removeSelected);
    connect(new QShortcut(QKeySequence::Delete, table_, nullptr, nullptr, Qt::WidgetShortcut), &QShortcut::activated,
            this, &ComparePage::removeSelected);
    connect(table_->selectionModel(), &QItemSelectionModel::selectionChanged, this,
            [this] { remove_->setEnabled(table_->selectionModel()->hasSelection()); });
  }

 private:
  static widgets::FigureView* namedView(const QString& name) {
    auto* view = new widgets::FigureView;
    view->setAccessibleName(name);
    return view;
  }

  QWidget* resultPlots() {
    QWidget* tradeoff = card(column({row({measure_, Stretch{}}), Grow{tradeoff_}}));
    QPushButton* details = button(tr("See the prompts and answers"), tr("Go to the Recall page (Ctrl+R)"), "link");
    connect(details, &QPushButton::clicked, this, [this] { emit workspace().pageRequested("recall"); });
    details->setMinimumHeight(measure_->sizeHint().height());
    QWidget* recall = card(column({row({Stretch{}, details}), Grow{recall_}}));
    QWidget* memory = card(column({row({tr("Context"), Grow{tokens_}, tr("Batch"), batch_}), Grow{memory_}}));
    return splitter("compare plots", Qt::Horizontal, {{tradeoff}, {recall}, {memory}});
  }

  QWidget* progressPlots() {
    QWidget* running = card(column({row({scale_, Stretch{}}), Grow{running_}}));
    return splitter("compare progress", Qt::Horizontal, {{running}, {card(position_, 8)}});
  }

  QWidget* ablationPlots() {
    QPushButton* complete =
        button(tr("Add the paper's ablation"),
               tr("Add CQ at 1 and 2 bits with 1 to 8 coupled channels, uniform and Fisher-guided"));
    connect(complete, &QPushButton::clicked, this,
            [this] { addConfigs(workspace(), configsThatFit(widgets::couplingConfigs(), document().shape())); });
    coupling_->setPlaceholder(tr("This plot needs two couplings of CQ at the same bits, such as cq-2c2b and cq-8c8b."));
    return card(row({Grow{coupling_}, column({complete, Stretch{}})}));
  }

  void refresh() {
    const Comparison& comparison = study().comparison;
    reference_->offer(study().settings.configs);
    table_->setColumnHidden(seedsColumn, study().settings.seeds == 1);
    table_->setColumnHidden(recallColumn, study().recall.empty());
    table_->setRows(comparisonRows(document(), reference_->config(), palette()));
    provisional_->setText(provisionalNote(document()));
    provisional_->setVisible(!provisional_->text().isEmpty());
    table_->setPlaceholder(tr("Add a configuration above."));
    verdict_->present(document(), false);

    for (widgets::FigureView* view : {running_, position_, tradeoff_, memory_}) {
      view->setPlaceholder(comparison.results.empty() ? tr("There is no configuration to compare.")
                                                      : workspace().explainAbsence(tr("This plot")));
    }
    if (view_->index() == 2) {
      coupling_->setFigure(widgets::couplingFigure(comparison));
      return;
    }
    if (view_->index() == 1) {
      if (comparison.complete())
        position_->setPlaceholder(tr("This plot needs a configuration besides fp16, computed by this version."));
      running_->setFigure(
          widgets::runningPerplexityFigure(comparison, static_cast<widgets::PerplexityScale>(scale_->index())));
      position_->setFigure(widgets::positionFigure(comparison));
      return;
    }
    tradeoff_->setFigure(measure_->index() == 0 ? widgets::tradeoffFigure(comparison)
                                                : widgets::klTradeoffFigure(comparison));
    recall_->setPlaceholder(explainMissingRecall(workspace()));
    recall_->setFigure(widgets::recallTradeoffFigure(document().recall()));
    const std::vector<MemoryPlan> plans = planStudyMemory(study(), study().settings.configs).plans;
    memory_->setFigure(plans.empty() ? widgets::Figure{}
                                     : widgets::memoryFigure(plans, {tokens_->value(), batch_->value()}));
  }

  void removeSelected() {
    std::vector<std::string> configs = study().settings.configs;
    const std::vector<int> selected = table_->selectedRows();
    if (selected.empty()) return;
    const QString what = selected.size() == 1 ? toQt(configs.at(selected.front())) : tr("configurations");
    for (const int index : selected) std::erase(configs, study().settings.configs.at(index));
    table_->clearSelection();
    document().setConfigs(configs, tr("removing %1").arg(withoutMnemonics(what)));
  }

  Segmented* scale_;
  Segmented* measure_;
  Segmented* view_;
  QSpinBox* tokens_;
  QSpinBox* batch_;
  ResultTable* table_;
  QPushButton* remove_;
  Refresher* refresher_;
  widgets::FigureView* running_ = namedView(tr("Running perplexity"));
  widgets::FigureView* tradeoff_ = namedView(tr("Perplexity against bits"));
  widgets::FigureView* memory_ = namedView(tr("Memory against context"));
  widgets::FigureView* coupling_ = namedView(tr("Coupling ablation plots"));
  widgets::FigureView* recall_ = namedView(tr("Recall against bits"));
  widgets::FigureView* position_ = namedView(tr("Loss by position"));
  QLabel* provisional_ = paragraph();
  VerdictBanner* verdict_ = new VerdictBanner;
  ReferenceChoice* reference_ = new ReferenceChoice;
};

}  // namespace

Page* makeComparePage(Workspace& workspace) {
  return new ComparePage(workspace);
}

}  // namespace cq::gui
