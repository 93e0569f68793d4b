#include "app/gui/controls/token_text.h"

#include <QAbstractTextDocumentLayout>
#include <QMouseEvent>
#include <QScrollBar>

namespace cq::gui {

TokenText::TokenText(const QString& name) {
  setAccessibleName(name);
  setProperty("role", "reading");
  setReadOnly(true);
  setUndoRedoEnabled(false);
  setTabChangesFocus(true);
  setFrameShape(NoFrame);
  setMouseTracking(true);
  setTextInteractionFlags(Qt::TextSelectableByMouse | Qt::TextSelectableByKeyboard);
  connect(this, &QTextEdit::cursorPositionChanged, this, [this] {
    if (hasFocus()) announce(textCursor().position());
  });
}

void TokenText::setTokens(std::vector<Token> tokens) {
  const auto same = [](const Token& a, const Token& b) {
    return std::tie(a.text, a.tint, a.faint) == std::tie(b.text, b.tint, b.faint);
  };
  // Only what changed is rewritten, so that growing text keeps its scroll position and selection.
  const auto kept =
      std::mismatch(tokens.begin(), tokens.end(), tokens_.begin(), tokens_.end(), same).first - tokens.begin();
  const bool followsEnd = kept > 0 && verticalScrollBar()->value() == verticalScrollBar()->maximum();
  tokens_ = std::move(tokens);
  ends_.resize(kept);

  QTextCursor cursor(document());
  cursor.beginEditBlock();
  cursor.setPosition(kept == 0 ? 0 : ends_.back());
  cursor.movePosition(QTextCursor::End, QTextCursor::KeepAnchor);
  cursor.removeSelectedText();
  for (auto token = tokens_.begin() + kept; token != tokens_.end(); ++token) {
    QTextCharFormat format;
    if (token->tint.isValid()) format.setBackground(token->tint);
    if (token->faint) format.setForeground(palette().placeholderText());
    cursor.insertText(token->text, format);
    ends_.push_back(cursor.position());
  }
  cursor.endEditBlock();
  if (kept == 0) moveCursor(QTextCursor::Start);
  if (followsEnd && kept < std::ssize(tokens_)) verticalScrollBar()->setValue(verticalScrollBar()->maximum());
}

void TokenText::mouseMoveEvent(QMouseEvent* event) {
  QTextEdit::mouseMoveEvent(event);
  const QPointF inDocument = event->position() + QPointF(horizontalScrollBar()->value(), verticalScrollBar()->value());
  announce(document()->documentLayout()->hitTest(inDocument, Qt::ExactHit));
}

void TokenText::changeEvent(QEvent* event) {
  QTextEdit::changeEvent(event);
  if (event->type() == QEvent::PaletteChange && !tokens_.empty()) setTokens(std::exchange(tokens_, {}));
}

void TokenText::announce(int position) {
  const auto end = std::upper_bound(ends_.begin(), ends_.end(), position);
  emit noteChanged(position < 0 || end == ends_.end() ? QString() : tokens_[end - ends_.begin()].note);
}

}  // namespace cq::gui
