// Package types holds the messages, errors and names of x/payer.
package types

import "cosmossdk.io/collections"

const (
	// ModuleName is the module's name, and that of its store, its account and its role.
	ModuleName = "payer"

	// MaxReportPayers bounds the payers of a report that version 1 takes.
	MaxReportPayers = 500
	// MaxWideReportPayers bounds the payers of any report. So many fit a transaction, and a block of the default size.
	MaxWideReportPayers = 12_000
	// MaxPeriods is how many changes of rates are remembered.
	MaxPeriods = 64
	// MaxChanges bounds the accounts in one answer to Query.Changes.
	MaxChanges = 1000
)

// Store prefixes.
var (
	ParamsPrefix    = collections.NewPrefix(0)
	PeriodsPrefix   = collections.NewPrefix(1)
	AccountsPrefix  = collections.NewPrefix(2)
	RevisionPrefix  = collections.NewPrefix(3)
	RevisionsPrefix = collections.NewPrefix(4)
	EarningsPrefix  = collections.NewPrefix(5)
	CursorsPrefix   = collections.NewPrefix(6)
	PresencesPrefix = collections.NewPrefix(7)
	PayoutsPrefix   = collections.NewPrefix(8)
)
