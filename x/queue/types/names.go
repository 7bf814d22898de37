package types

import "strings"

// DefaultRoute is the pattern that matches every chain.
const DefaultRoute = "*"

// isName excludes ':' and '*', which keeps queue keys and route patterns unambiguous.
func isName(s string, maxLength int) bool {
	for i := range len(s) {
		switch c := s[i]; {
		case c >= 'a' && c <= 'z', c >= 'A' && c <= 'Z', c >= '0' && c <= '9', c == '-', c == '_', c == '.':
		default:
			return false
		}
	}
	return s != "" && len(s) <= maxLength
}

// ValidateChainID checks that id can name a queue.
func ValidateChainID(id string) error {
	if !isName(id, MaxChainIDLength) {
		return ErrInvalidRequest.Wrapf("chain id %.60q must be 1 to %d letters, digits, '.', '_' or '-'", id, MaxChainIDLength)
	}
	return nil
}

// ValidateType checks that an application may use packetType.
func ValidateType(packetType string) error {
	if !isName(packetType, MaxTypeLength) || strings.HasPrefix(packetType, reservedTypePrefix) {
		return ErrInvalidPacket.Wrapf("type %.60q must be 1 to %d letters, digits, '.', '_' or '-', and not start with %q",
			packetType, MaxTypeLength, reservedTypePrefix)
	}
	return nil
}

// ValidatePattern checks that pattern is a chain id, a prefix followed by '*', or "*".
func ValidatePattern(pattern string) error {
	if pattern != DefaultRoute && !isName(strings.TrimSuffix(pattern, "*"), MaxChainIDLength) {
		return ErrInvalidRequest.Wrapf(`pattern %.60q must be a chain id, a prefix such as "cosmos-*", or "*"`, pattern)
	}
	return nil
}

// IsPrefixPattern reports whether pattern can match more than one chain.
func IsPrefixPattern(pattern string) bool { return strings.HasSuffix(pattern, "*") }

// MatchPattern reports whether pattern covers chainID.
func MatchPattern(pattern, chainID string) bool {
	if prefix, ok := strings.CutSuffix(pattern, "*"); ok {
		return strings.HasPrefix(chainID, prefix)
	}
	return pattern == chainID
}
