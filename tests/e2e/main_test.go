// Package e2e tests missived from outside, on real processes.
package e2e

import (
	"testing"

	"github.com/missive-zone/missive/testutil/livenet"
)

func TestMain(m *testing.M) { livenet.Main(m) }
