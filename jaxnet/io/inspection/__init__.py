"""How DATA is understood, from as little of it as will do."""
