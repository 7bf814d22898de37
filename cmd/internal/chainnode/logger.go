package chainnode

import (
	"strings"

	"cosmossdk.io/log"
)

// leveledLogger drops debug and info lines unformatted. Given a level for each
// module, the SDK's logger formats every line before it filters: IAVL logs each
// node that it saves, and CometBFT seven lines for each block.
type leveledLogger struct {
	log.Logger
	// filtered reports whether a module's lines of a level are left out.
	filtered    log.FilterFunc
	debug, info bool
}

// withLevels wraps a logger that was made for the given log_level setting.
func withLevels(logger log.Logger, levels string) log.Logger {
	filtered, err := log.ParseLogLevel(levels)
	if err != nil || !strings.Contains(levels, ":") {
		return logger // With one level for all, it formats only what it prints.
	}
	return leveledLogger{Logger: logger, filtered: filtered, debug: true, info: true}
}

func (l leveledLogger) Debug(msg string, pairs ...any) {
	if l.in(pairs).debug {
		l.Logger.Debug(msg, pairs...)
	}
}

func (l leveledLogger) Info(msg string, pairs ...any) {
	if l.in(pairs).info {
		l.Logger.Info(msg, pairs...)
	}
}

func (l leveledLogger) With(pairs ...any) log.Logger {
	l.Logger = l.Logger.With(pairs...)
	return l.in(pairs)
}

// in returns the logger with the levels of the module that pairs name, if they name one.
func (l leveledLogger) in(pairs []any) leveledLogger {
	for ; len(pairs) >= 2; pairs = pairs[2:] {
		if module, ok := pairs[1].(string); ok && pairs[0] == log.ModuleKey {
			l.debug, l.info = !l.filtered(module, "debug"), !l.filtered(module, "info")
		}
	}
	return l
}
