package keeper_test

import (
	"runtime/debug"
	"testing"
)

// Every chain builds an app, which makes much short-lived garbage.
func TestMain(m *testing.M) {
	debug.SetGCPercent(400)
	m.Run()
}
