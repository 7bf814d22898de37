package types

import (
	"cmp"
	"math"
	"regexp"
	"slices"

	errorsmod "cosmossdk.io/errors"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

const (
	// MaxDVNs bounds each of the two lists of a UlnConfig.
	MaxDVNs = 127
	// NoDVNs means none, as a count in an app's UlnConfig, where 0 would inherit.
	NoDVNs = math.MaxUint8
	// NoConfirmations means none, in an app's UlnConfig, where 0 would inherit.
	NoConfirmations uint64 = math.MaxUint64
)

var (
	namePattern = regexp.MustCompile(`^[a-z][a-z0-9._-]{0,31}$`)
	// CometBFT allows a chain id 50 bytes.
	chainIDPattern = regexp.MustCompile(`^[A-Za-z0-9._-]{1,50}$`)
)

// ValidateName checks the name of a library or of a multisig DVN.
func ValidateName(name string) error {
	if !namePattern.MatchString(name) {
		return ErrInvalidRequest.Wrapf("name %.40q must be 1 to 32 of a-z, 0-9, dot, dash and underscore, starting with a letter", name)
	}
	return nil
}

// Validate checks a library before it is registered.
func (l Library) Validate() error {
	switch {
	case l.Name == "default":
		return ErrInvalidRequest.Wrap("the name default is reserved")
	case l.Kind < KindBlocked || l.Kind > KindProof:
		return ErrInvalidRequest.Wrapf("unknown library kind %d", l.Kind)
	case l.Side < SideSend || l.Side > SideBoth:
		return ErrInvalidRequest.Wrapf("unknown side %d", l.Side)
	}
	return ValidateName(l.Name)
}

// CheckSide returns an error unless side is one direction and the library serves it.
func (l Library) CheckSide(side Side) error {
	switch {
	case side != SideSend && side != SideReceive:
		return side.Validate()
	case l.Side == side || l.Side == SideBoth:
		return nil
	case side == SideSend:
		return ErrNotSendLibrary.Wrap(l.Name)
	default:
		return ErrNotReceiveLibrary.Wrap(l.Name)
	}
}

// Validate returns an error unless the side is one direction.
func (s Side) Validate() error {
	if s != SideSend && s != SideReceive {
		return ErrInvalidRequest.Wrapf("side must be send or receive, got %s", s)
	}
	return nil
}

// Validate checks a remote before it is added.
func (r Remote) Validate() error {
	if !chainIDPattern.MatchString(r.ChainId) {
		return ErrInvalidRequest.Wrapf("chain id %.60q must be 1 to 50 letters, digits, dots, dashes and underscores", r.ChainId)
	}
	return ValidateEID(r.Eid)
}

// ValidateEID refuses 0, which no endpoint has.
func ValidateEID(eid uint32) error {
	if eid == 0 {
		return ErrInvalidEID.Wrap("0 is no endpoint's id")
	}
	return nil
}

// Library returns the choice for one side, which is empty for the default.
func (c LibraryChoice) Library(side Side) string {
	if side == SideSend {
		return c.SendLibrary
	}
	return c.ReceiveLibrary
}

// NewUlnConfig returns a security stack with its lists sorted and counted. As
// an app's configuration, an empty list inherits.
func NewUlnConfig(confirmations uint64, required, optional []packet.Address, threshold uint32) UlnConfig {
	format := func(dvns []packet.Address) (formatted []string) {
		for _, dvn := range slices.SortedFunc(slices.Values(dvns), packet.Address.Compare) {
			formatted = append(formatted, FormatAddress(dvn))
		}
		return formatted
	}
	return UlnConfig{
		Confirmations: confirmations,
		RequiredCount: uint32(len(required)), RequiredDvns: format(required),
		OptionalCount: uint32(len(optional)), OptionalDvns: format(optional), OptionalThreshold: threshold,
	}
}

// Normalize checks the configuration of an app, or a default, and returns it with its DVNs in bech32.
func (c UlnConfig) Normalize(isDefault bool) (UlnConfig, error) {
	if isDefault {
		if err := c.checkDefault(); err != nil {
			return c, err
		}
	}
	var err error
	if err = checkCount(c.RequiredCount, c.RequiredDvns, ErrRequiredDVNCount); err != nil {
		return c, err
	}
	if c.RequiredDvns, err = normalizeDVNs(c.RequiredDvns); err != nil {
		return c, err
	}
	if err = checkCount(c.OptionalCount, c.OptionalDvns, ErrOptionalDVNCount); err != nil {
		return c, err
	}
	if n := uint32(len(c.OptionalDvns)); c.OptionalThreshold > n || (c.OptionalThreshold == 0 && n > 0) {
		return c, ErrOptionalDVNThreshold.Wrapf("%d of %d", c.OptionalThreshold, n)
	}
	c.OptionalDvns, err = normalizeDVNs(c.OptionalDvns)
	return c, err
}

func (c UlnConfig) checkDefault() error {
	const reason = "a default has nothing to inherit, so it says none with 0"
	switch {
	case c.RequiredCount == NoDVNs:
		return ErrRequiredDVNCount.Wrap(reason)
	case c.OptionalCount == NoDVNs:
		return ErrOptionalDVNCount.Wrap(reason)
	case c.Confirmations == NoConfirmations:
		return ErrInvalidConfirmations.Wrap(reason)
	}
	return c.CheckHasDVN()
}

func checkCount(count uint32, dvns []string, wrong *errorsmod.Error) error {
	if count == NoDVNs && len(dvns) == 0 {
		return nil
	}
	if count > MaxDVNs || int(count) != len(dvns) {
		return wrong.Wrapf("count %d with %d listed; they must agree and be at most %d", count, len(dvns), MaxDVNs)
	}
	return nil
}

func normalizeDVNs(dvns []string) (normal []string, err error) {
	var previous packet.Address
	for _, dvn := range dvns {
		address, err := ParseAddress(dvn)
		if err != nil {
			return nil, err
		}
		if address.Compare(previous) <= 0 {
			return nil, ErrUnsortedDVNs.Wrapf("%s is zero, repeated or out of place", dvn)
		}
		normal, previous = append(normal, FormatAddress(address)), address
	}
	return normal, nil
}

// CheckHasDVN returns an error if a default or resolved configuration would verify on nobody's word.
func (c UlnConfig) CheckHasDVN() error {
	if c.RequiredCount == 0 && c.OptionalThreshold == 0 {
		return ErrAtLeastOneDVN.Wrap("there is no required DVN and the optional threshold is 0")
	}
	return nil
}

// DVNs returns the required DVNs and then the optional ones. One in both lists appears twice.
func (c UlnConfig) DVNs() []string { return slices.Concat(c.RequiredDvns, c.OptionalDvns) }

// Inherit resolves an app's configuration against the default. Confirmations,
// the required list and the optional list each inherit on their own.
func (c UlnConfig) Inherit(base UlnConfig) UlnConfig {
	switch c.Confirmations {
	case 0:
		c.Confirmations = base.Confirmations
	case NoConfirmations:
		c.Confirmations = 0
	}
	if c.RequiredCount == 0 {
		c.RequiredDvns = base.RequiredDvns
	}
	if c.OptionalCount == 0 {
		c.OptionalDvns, c.OptionalThreshold = base.OptionalDvns, base.OptionalThreshold
	}
	c.RequiredCount, c.OptionalCount = uint32(len(c.RequiredDvns)), uint32(len(c.OptionalDvns))
	return c
}

// Normalize checks the configuration of an app, or a default, and returns it with its executor in bech32.
func (c ExecutorConfig) Normalize(isDefault bool) (ExecutorConfig, error) {
	executor, err := ParseOptionalAddress(c.Executor)
	switch {
	case err != nil:
		return c, err
	case c.MaxMessageSize > MaxMessageSize:
		return c, ErrInvalidConfig.Wrapf("maximum message size %d is above the chain's limit of %d", c.MaxMessageSize, MaxMessageSize)
	case isDefault && (executor.IsZero() || c.MaxMessageSize == 0):
		return c, ErrInvalidConfig.Wrap("a default needs an executor and a maximum message size")
	}
	c.Executor = FormatOptionalAddress(executor)
	return c, nil
}

// Inherit resolves an app's configuration against the default.
func (c ExecutorConfig) Inherit(base ExecutorConfig) ExecutorConfig {
	return ExecutorConfig{MaxMessageSize: cmp.Or(c.MaxMessageSize, base.MaxMessageSize), Executor: cmp.Or(c.Executor, base.Executor)}
}

// Normalize checks that the parts which a configuration carries are well
// formed and suit the library, and returns it with its addresses in bech32.
func (c LibraryConfig) Normalize(library Library) (LibraryConfig, error) {
	switch err := cmp.Or(library.CheckSide(c.Side), ValidateEID(c.Eid)); {
	case err != nil:
		return c, err
	case library.Kind == KindBlocked:
		return c, ErrBlocked.Wrap("it takes no configuration")
	case c.Uln == nil && c.Executor == nil:
		return c, ErrInvalidConfig.Wrap("it holds neither a security stack nor an executor")
	case c.Uln != nil && library.Kind != KindULN:
		return c, ErrInvalidConfig.Wrapf("library %s uses no DVNs", library.Name)
	case c.Executor != nil && c.Side != SideSend:
		return c, ErrInvalidConfig.Wrap("only the sending side has an executor")
	}
	if c.Uln != nil {
		uln, err := c.Uln.Normalize(c.App == "")
		if err != nil {
			return c, err
		}
		c.Uln = &uln
	}
	if c.Executor != nil {
		executor, err := c.Executor.Normalize(c.App == "")
		if err != nil {
			return c, err
		}
		c.Executor = &executor
	}
	return c, nil
}
